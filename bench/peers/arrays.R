# What the R peers share. The first argument is the folder of inputs.Data.export.
arguments <- commandArgs(TRUE)

read_raw <- function(name, type = "double", size = 8) {
  path <- file.path(arguments[1], name)
  readBin(path, type, file.size(path) / size)
}

read_matrix <- function() {
  shape <- read_raw("shape", "integer", 4)
  values <- read_raw("values")
  if (!file.exists(file.path(arguments[1], "rows"))) return(`dim<-`(values, shape))
  new("dgCMatrix", i = read_raw("rows", "integer", 4), p = read_raw("starts", "integer", 4), x = values, Dim = shape)
}

write_npy <- function(name, x) {
  shape <- paste0(if (is.null(dim(x))) length(x) else dim(x), ",", collapse = "")
  header <- sprintf("%-117s\n", sprintf("{'descr': '<f8', 'fortran_order': True, 'shape': (%s)}", shape))
  out <- file(paste0(name, ".npy"), "wb")
  writeBin(c(as.raw(0x93), charToRaw("NUMPY"), as.raw(c(1, 0, 118, 0)), charToRaw(header)), out)
  writeBin(as.double(x), out)
  close(out)
}

# Evaluates a call, prints its seconds and the package's version, and returns its value.
timed <- function(package, call) {
  gc()
  start <- Sys.time()
  force(call)
  seconds <- as.double(Sys.time() - start, units = "secs")
  cat(sprintf('{"seconds": %g, "version": "%s"}\n', seconds, packageVersion(package)))
  call
}
