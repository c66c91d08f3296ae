# The baseline of speed.py: obj$gr with TMB's own inner Newton, on one tape in which only y is an input.
# The search starts at the simulated states, as the kernel's does.
function(model, c_by_slot) {
  parameters <- c(model$parameters, list(robssm_c = c_by_slot, robssm_offset = 0 * c_by_slot))
  constants <- parameters[c("robssm_weight", "robssm_c", "robssm_offset")]
  object <- TMB::MakeADFun(c(model$data, list(robssm_rho = 1)), parameters, random = "states", DLL = model$dll,
                           map = lapply(constants, function(values) factor(values * NA)), silent = TRUE)
  function(theta, y, states) {
    object$env$last.par.best[object$env$random] <- states
    try(object$gr(c(theta, y)), silent = TRUE)
  }
}
