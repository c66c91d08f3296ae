# Rscript run.R PYTHON SCRIPT ARGUMENTS: runs a script in which an unexpected warning is an error.
library(robssm)
words <- commandArgs(trailingOnly = TRUE)
options(robssm.command = c(words[1], "-m", "robssm"), warn = 2)
arguments <- words[-(1:2)]
grDevices::pdf(NULL)

near <- function(found, expected, within) {
  gap <- max(abs(found - expected) / within)
  if (length(found) != length(expected) || !isTRUE(gap <= 1)) {
    stop(deparse1(substitute(found)), " is off by ", gap, " times what is allowed.")
  }
}

loaded <- function(library) {
  loadNamespace("TMB")
  dyn.load(library)[["name"]]
}

# The value, with the codes of the warnings that it gave.
with_codes <- function(call) {
  codes <- character()
  value <- withCallingHandlers(call, robssm_warning = function(warning) {
    codes <<- c(codes, warning$code)
    invokeRestart("muffleWarning")
  })
  list(value = value, codes = codes)
}

source(words[2])
