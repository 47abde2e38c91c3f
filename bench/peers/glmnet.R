# Arguments: data, family, method, and perhaps the path's length and its last penalty over the first.
suppressMessages(library(glmnet))
x <- read_matrix()
y <- read_raw("y")
family <- arguments[2]
settings <- list(family = family)
if (family == "gaussian") settings$type.gaussian <- arguments[3]
if (family == "binomial") settings$type.logistic <- arguments[3]
if (length(arguments) > 3) settings[c("nlambda", "lambda.min.ratio")] <- as.numeric(arguments[4:5])
invisible(glmnet(cbind(1:4, c(0, 1, 0, 2)), c(1, 3, 2, 5)))  # loads its code
fit <- timed("glmnet", do.call(glmnet, c(alist(x, y), settings)))
path <- if (family == "multinomial") do.call(rbind, fit$beta) else fit$beta
write_npy("values", path@x)
write_npy("columns", path@i)
write_npy("starts", path@p)
write_npy("intercepts", t(rbind(fit$a0)))
write_npy("penalties", fit$lambda)
