# The baseline. Rscript plain.R LIBRARY INPUTS [LIBRARY INPUTS ...] prints the CPU seconds of
# MakeADFun, nlminb and sdreport for each pair, and the nll that nlminb reaches.
pairs <- matrix(commandArgs(trailingOnly = TRUE), 2)
for (k in seq_len(ncol(pairs))) {
  dll <- sub("[.]so$", "", basename(pairs[1, k]))
  if (!dll %in% names(getLoadedDLLs())) dyn.load(pairs[1, k])
  given <- modifyList(list(map = list(), lower = -Inf, upper = Inf), readRDS(pairs[2, k]))
  seconds <- system.time(suppressWarnings({
    obj <- TMB::MakeADFun(given$data, given$parameters, given$map, random = given$random, DLL = dll, silent = TRUE)
    opt <- nlminb(obj$par, obj$fn, obj$gr, lower = given$lower, upper = given$upper,
                  control = list(iter.max = 1000, eval.max = 1000))
    TMB::sdreport(obj)
  }))
  cat("result", sum(seconds[1:2]), sprintf("%.8f", opt$objective), "\n")
}
