# Arguments: data, levels, method.
suppressMessages(library(quantreg))
x <- cbind(1, read_matrix())
y <- read_raw("y")
taus <- as.numeric(strsplit(arguments[2], ",")[[1]])
method <- arguments[3]
solve_all <- function(x, y) switch(method,
  pfnb = rq.fit.pfnb(x, y, taus)$coefficients,
  qfnb = rq.fit.qfnb(x, y, taus)$coefficients,
  sapply(taus, function(tau) rq.fit(x, y, tau, method)$coefficients))
set.seed(1)
invisible(solve_all(cbind(1, rnorm(500)), rnorm(500)))  # loads its code
write_npy("coef", t(timed("quantreg", solve_all(x, y))))
