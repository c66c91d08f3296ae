# TMB's own verdict on the Matrix package that it was built with: its warning, or "".
# What it compares, a file of versions or Matrix's binary interface, depends on its release.
matrix_mismatch <- function(check = get0("checkMatrixPackageVersion", asNamespace("TMB"))) {
  if (is.null(check)) return("")
  tryCatch({ check(); "" }, warning = conditionMessage)
}
