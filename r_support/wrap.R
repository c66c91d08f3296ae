# A user's template, on doubles and on tapes. Values travel as the nodes of wrapping/data/values.py.

from_node <- function(node) {
  if (node$kind %in% c("null", "other")) return(numeric(0))
  if (node$kind == "text") return(node$text)
  if (node$kind == "list") {
    return(stats::setNames(lapply(node$items, from_node), if (length(node$names)) node$names))
  }
  if (node$kind == "sparse") {
    return(Matrix::sparseMatrix(node$rows, node$columns, x = node$cells, dims = node$dim, index1 = FALSE))
  }
  # Templates look for missing values with R_IsNA, which an ordinary NaN does not satisfy.
  cells <- replace(node$cells, is.na(node$cells), NA_real_)
  structure(cells, dim = node$dim, levels = if (length(node$levels)) node$levels)
}

to_node <- function(x) {
  if (is.list(x)) return(list(kind = "list", names = as.character(names(x)), items = unname(lapply(x, to_node))))
  if (is.character(x)) return(list(kind = "text", text = enc2utf8(as.vector(x))))
  if (isS4(x) && methods::is(x, "sparseMatrix")) {
    x <- methods::as(methods::as(methods::as(x, "dMatrix"), "generalMatrix"), "TsparseMatrix")
    return(list(kind = "sparse", rows = as.double(x@i), columns = as.double(x@j), cells = x@x, dim = as.double(dim(x))))
  }
  if (isS4(x) && methods::is(x, "Matrix")) x <- as.matrix(x)
  if (is.null(x)) return(list(kind = "null"))
  if (!typeof(x) %in% c("double", "integer", "logical")) return(list(kind = "other"))
  labels <- if (is.null(dim(x))) list(names(x)) else dimnames(x)
  list(kind = "numbers", cells = as.double(unclass(x)) - is.factor(x), levels = as.character(levels(x)),
       dim = as.double(if (is.null(dim(x))) length(x) else dim(x)), names = as.character(names(x)),
       dimnames = unname(lapply(labels, function(names) enc2utf8(as.character(names)))), axes = as.character(names(labels)))
}

open_template <- function(library, data, parameters, map) {
  dll <- sub("[.]so$", "", basename(library))
  if (!dll %in% names(getLoadedDLLs())) dyn.load(library)
  list2env(list(dll = dll, data = lapply(data, from_node), parameters = lapply(parameters, from_node),
                map = lapply(map, function(codes) factor(replace(codes, codes < 0, NA)))))
}

data_with <- function(template, setup) c(template$data, list(robssm_setup = setup))

parameters_with <- function(template, y, weight) {
  c(list(robssm_y = y, robssm_weight = weight, robssm_c = numeric(0), robssm_offset = numeric(0)),
    template$parameters)
}

map_of <- function(template) template$map

make_object <- function(template, setup, y, weight, ...) {
  TMB::MakeADFun(c(data_with(template, setup), list(robssm_rho = 0)), parameters_with(template, y, weight),
                 map = template$map, DLL = template$dll, silent = TRUE, ...)
}

on_doubles <- function(template, setup, y) make_object(template, setup, y, numeric(0), type = "Fun")

parameter_order <- function(object) grep("^robssm_", names(object$env$parameters), value = TRUE, invert = TRUE)

run_on_doubles <- function(env, par, simulates) {
  rm(list = names(env$reportenv), envir = env$reportenv)
  env$f(par, order = 0, type = "double", do_simulate = simulates)
}

# What the SIMULATE blocks leave in the declared `items`: the size of each, or -1, and then all their cells.
simulated <- function(object, par, items, seed) {
  set.seed(seed)
  run_on_doubles(object$env, par, TRUE)
  cells <- lapply(items, function(name) {
    last <- object$env$reportenv[[paste0("robssm_last_", name)]]
    # REPORT(y) may be of a copy that hides y, so it comes before the declared item's last value.
    reported <- object$env$reportenv[[name]]
    if (!is.null(last) && is.numeric(reported) && length(reported) == length(last)) reported else last
  })
  as.double(c(lengths(cells) - vapply(cells, is.null, NA), unlist(cells)))
}

# The nll, and the reported items `wanted` (NULL for all).
evaluate <- function(object, par, wanted) {
  nll <- run_on_doubles(object$env, par, FALSE)
  reported <- as.list(object$env$reportenv)
  if (!is.null(wanted)) reported <- reported[names(reported) %in% wanted]
  list(nll = as.double(nll), reported = to_node(reported))
}

logged_calls <- function(object, par) {
  nll <- object$env$f(par, order = 0, type = "double")
  c(list(as.double(nll)), unname(mget(paste0("robssm_", c("rows", "places", "additions", "labels")), object$env$reportenv)))
}

# For each column of `points`: the nll on the tape, that on doubles, and the tape's derivatives in the weights.
probe <- function(template, setup, y, values, points) {
  env <- make_object(template, setup, y, values)$env
  weights <- length(y) + seq_along(values)
  points <- matrix(points, length(env$par))
  taped <- apply(points, 2, function(par) c(env$f(par, order = 0), env$f(par, order = 1)[weights]))
  c(env$f(points[, 1], order = 0, type = "double"), taped)
}

# For each column of `points`: the gradient of the nll in which the calls with slots are constants.
remainder_slopes <- function(template, setup, y, values, points) {
  env <- make_object(template, setup, y, values)$env
  as.double(apply(matrix(points, length(env$par)), 2, function(par) env$f(par, order = 1)))
}

# The tape whose outputs are the arguments of densities.
argument_tapes <- function(template, setup, y) {
  object <- make_object(template, setup, y, numeric(0), ADreport = TRUE)
  list2env(list(values = object$env$ADFun$ptr, object = object, play = getNativeSymbolInfo("robssm_play", template$dll)))
}

# Adds the tape of their derivatives in the inputs `wanted`, and gives the rows and then the columns of these.
differentiate <- function(tapes, wanted) {
  jacobian <- .Call("robssm_differentiate", tapes$values, wanted, PACKAGE = tapes$object$env$DLL)
  tapes$slopes <- jacobian[[1]]
  c(jacobian[[2]], jacobian[[3]])
}

play <- function(tapes, which, inputs) .Call(tapes$play, tapes[[which]], inputs)

# The gradient of the sum of the arguments times `weights`.
pull_back <- function(tapes, inputs, weights) {
  as.double(tapes$object$env$f(inputs, order = 1, rangeweight = weights))
}

# The inputs `owned` at which the normal terms `rows` have the standardised `errors`, one level at a time. NaN if the
# model runs away, and empty if a step leaves the range. The first step takes the residuals' `slopes`, and any others are secant steps.
solve_in_turn <- function(tapes, inputs, rows, owned, logged, slopes, errors, levels, tolerance, steps) {
  owned <- owned + 1
  for (own in split(seq_along(rows), levels)) {
    at <- 3 * rows[own]
    is_log <- logged[own] == 1
    x <- inputs[owned[own]]
    x[is_log] <- log(x[is_log])
    for (step in 0:steps) {
      arguments <- play(tapes, "values", inputs)
      wanted <- arguments[at + 2] + errors[own] * arguments[at + 3]
      excess <- arguments[at + 1] - wanted
      is_open <- !(is.finite(excess) & abs(excess) <= tolerance * abs(arguments[at + 3]) + 1e-13 * abs(wanted))
      if (!any(is_open)) break
      if (step == steps || (step == 0 && !all(is.finite(excess)))) return(NaN * owned)
      # An exponential, however far it has run, is a straight line in this.
      ratio <- arguments[at + 1] / wanted
      ratio <- log(replace(ratio, !(ratio > 0), NaN))
      if (step == 0) move <- -excess / slopes[own]
      else {
        share <- ratio / (last_ratio - ratio)
        share[!is.finite(share)] <- (excess / (last_excess - excess))[!is.finite(share)]
        move <- move * share
        is_open <- is_open & !(is.finite(move) & abs(move) <= 1e-13 * abs(x))
        if (!any(is_open)) break
        if (!all(is.finite(move[is_open]))) return(numeric(0))
      }
      move[!is_open] <- 0
      x <- x + move
      inputs[owned[own]] <- replace(x, is_log, exp(x[is_log]))
      last_ratio <- ratio
      last_excess <- excess
    }
  }
  inputs[owned]
}

# The ADREPORT values with their dimensions and Jacobian, recorded at the parameters given.
adreport <- function(template, setup, y, parameters) {
  template <- list2env(as.list(template))
  template$parameters <- lapply(parameters, from_node)
  dims <- on_doubles(template, setup, y)$env$ADreportDims
  found <- list(names = as.character(names(dims)), dims = unname(lapply(dims, as.double)))
  if (!sum(vapply(dims, prod, 0))) return(c(found, list(values = numeric(0), jacobian = numeric(0))))
  object <- make_object(template, setup, y, numeric(0), ADreport = TRUE)
  own <- length(y) + seq_len(length(object$par) - length(y))
  jacobian <- matrix(object$gr(object$par), ncol = length(object$par))
  c(found, list(values = as.double(object$fn(object$par)), jacobian = as.double(jacobian[, own])))
}

adreport_sizes <- function(object) {
  dims <- object$env$ADreportDims
  list(names = as.character(names(dims)), sizes = unname(vapply(dims, function(dim) as.double(prod(dim)), 0)))
}

adreport_tape <- function(template, setup, y) make_object(template, setup, y, numeric(0), ADreport = TRUE)

# One ADREPORT value, counted from 0, and then its gradient.
adreport_cell <- function(object, cell, par) {
  values <- object$env$f(par, order = 0)
  c(values[cell + 1], object$env$f(par, order = 1, rangeweight = replace(0 * seq_along(values), cell + 1, 1)))
}

# The Cholesky factor of the Hessian in the states, or NULL if it has none. Later calls overwrite the tape's.
state_factor <- function(point) {
  if (!length(point$tape$states)) return(NULL)
  hessian <- point$env$spHess(point$par, random = TRUE)
  factor <- unserialize(serialize(point$tape$factor, NULL))
  if (all(is.finite(hessian@x)) && TMB:::updateCholesky(factor, hessian)) factor
}

solve_states <- function(factor, pulls) {
  if (is.null(factor) || !length(pulls)) return(NaN * pulls)
  as.vector(Matrix::solve(factor, matrix(pulls, factor@Dim[1])))
}

state_variances <- function(factor, size) {
  if (is.null(factor)) rep(NaN, size) else TMB:::solveSubset(L = factor, diag = TRUE)
}
