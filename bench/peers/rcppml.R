# Arguments: data, rank, threads.
suppressMessages({library(Matrix); library(RcppML)})
x <- read_matrix()
setRcppMLthreads(as.integer(arguments[3]))
fit <- timed("RcppML", nmf(x, as.integer(arguments[2]), seed = 1, verbose = FALSE))
write_npy("W", sweep(fit$w, 2, fit$d, "*"))
write_npy("H", fit$h)
