# State modes and Laplace scores on TMB tapes that are recorded once.
#
# A template has the data item robssm_rho, and the parameters robssm_y, robssm_weight, robssm_c and
# robssm_offset, which are inputs and never optimised. Its other parameters are theta or states.
# There is one tape for each rho. On the tape without rho, the derivative in a weight is a log-density.

INPUTS <- c(y = "robssm_y", weight = "robssm_weight", c = "robssm_c", offset = "robssm_offset")

open_model <- function(library, data, parameters, random, map) {
  dll <- sub("[.]so$", "", basename(library))
  if (!dll %in% names(getLoadedDLLs())) dyn.load(library)
  list2env(list(dll = dll, data = data, parameters = parameters, random = random,
                map = as.list(map), tapes = list()))
}

record_tape <- function(model, rho) {
  parameters <- model$parameters
  slots <- if (rho == 0) 0 else length(parameters$robssm_weight)
  parameters$robssm_c <- rep(1, slots)
  parameters$robssm_offset <- rep(0, slots)
  object <- TMB::MakeADFun(c(model$data, list(robssm_rho = rho)), parameters, map = model$map,
                           random = model$random, DLL = model$dll, silent = TRUE)
  env <- object$env
  tape <- list2env(lapply(INPUTS, function(name) which(names(env$par) == name)))
  tape$object <- object
  tape$par <- unname(env$par)
  tape$states <- as.integer(env$random)
  tape$theta <- setdiff(which(!names(env$par) %in% INPUTS), tape$states)
  tape$given <- c(tape$theta, tape$y, tape$states, tape$weight, tape$c, tape$offset)
  if (length(tape$states)) {
    pattern <- env$spHess(tape$par, random = TRUE)
    pattern@x <- numeric(length(pattern@x))
    Matrix::diag(pattern) <- 1
    tape$factor <- Matrix::Cholesky(pattern, perm = TRUE, LDL = FALSE, super = TRUE)
  }
  tape
}

tape_of <- function(model, rho) {
  if (is.null(model$tapes[rho + 1][[1]])) model$tapes[[rho + 1]] <- record_tape(model, rho)
  model$tapes[[rho + 1]]
}

# One sample: a tape with its whole input vector, and the same for the tape without rho.
# `values` are its theta, y, states and weights, and with a rho also its c and offsets.
point_of <- function(model, rho, values) {
  fill <- function(tape) {
    list(tape = tape, env = tape$object$env, par = replace(tape$par, tape$given, values[seq_along(tape$given)]))
  }
  point <- fill(tape_of(model, rho))
  point$plain <- if (rho == 0) point else fill(tape_of(model, 0))
  point
}

# The results of `work` for `count` samples, end to end. A call from Python costs more than a small sample does.
each_sample <- function(model, rho, work, count, values, ...) {
  values <- matrix(values, ncol = count)
  work <- get(work)
  as.double(unlist(lapply(seq_len(count), function(k) work(point_of(model, rho, values[, k]), ...)), use.names = FALSE))
}

at_states <- function(point, states) replace(point$par, point$tape$states, states)

hessian_at <- function(point, par) point$env$spHess(par, random = TRUE)

factorise <- function(tape, hessian) {
  all(is.finite(hessian@x)) && as.logical(TMB:::updateCholesky(tape$factor, hessian))
}

# The Newton step with rho'' scaled by `curvature`, or NULL where that Hessian is not positive definite.
newton_step <- function(point, par, gradient, curvature, damping) {
  tape <- point$tape
  if (curvature > 0) hessian <- hessian_at(point, par)
  if (curvature < 1) {
    plain <- at_states(point$plain, par[tape$states])
    plain[point$plain$tape$weight] <- par[tape$weight] + gradient[tape$offset]
    weighted <- hessian_at(point$plain, plain)
    hessian <- if (curvature > 0) curvature * hessian + (1 - curvature) * weighted else weighted
  }
  if (damping > 0) {
    diagonal <- which(hessian@i == rep(seq_len(ncol(hessian)) - 1L, diff(hessian@p)))
    hessian@x[diagonal] <- hessian@x[diagonal] + damping * (abs(hessian@x[diagonal]) + 1e-30)
  }
  owner <- if (curvature > 0) tape else point$plain$tape
  if (factorise(owner, hessian)) -as.vector(TMB:::solveCholesky(owner$factor, gradient[tape$states]))
}

# Takes the same steps as Descent in cpp_templates/kernel/solver.cpp.
find_mode <- function(point, reweighted_steps, steps, tolerance) {
  tape <- point$tape
  accepted <- point$par[tape$states]
  best <- Inf
  step <- length <- taken <- damping <- 0
  curvature <- as.numeric(reweighted_steps == 0)
  close <- FALSE
  for (evaluation in seq_len(ceiling(1.5 * steps + 6))) {
    par <- at_states(point, accepted + length * step)
    value <- point$env$f(par, order = 0)
    if (!is.finite(value) || !(value <= best || close || length == 0)) {
      if (length < 1e-10) break
      length <- length * if (is.finite(value)) 0.4 else 0.1
      close <- FALSE
      next
    }
    accepted <- par[tape$states]
    best <- value
    gradient <- as.vector(point$env$f(par, order = 1))
    bent <- isTRUE(any(abs(gradient[tape$offset]) > 1e-14))
    proposal <- newton_step(point, par, gradient, if (length(tape$c)) curvature * bent else 1, damping)
    decrement <- -sum(proposal * gradient[tape$states])
    usable <- !is.null(proposal) && is.finite(decrement)
    is_newton <- usable && (curvature == 1 || !bent) && damping == 0
    close <- is_newton && decrement < 1e-4
    if (is_newton && decrement < tolerance) return(list(states = accepted + proposal, converged = TRUE))
    if (taken >= steps || damping > 1e12) break
    length <- as.numeric(usable)
    if (usable) {
      step <- proposal
      taken <- taken + 1
      damping <- if (damping > 1e-7) damping * 0.1 else 0
      if (taken >= reweighted_steps) curvature <- if (curvature > 0) min(1, curvature + 0.25) else 1
    } else if (curvature > 0 && bent) {
      curvature <- if (curvature > 0.5) curvature * 0.6 else 0
    } else {
      damping <- if (damping == 0) 1e-4 else damping * 10
    }
  }
  list(states = accepted, converged = FALSE)
}

# The joint density, whether the search converged, the states, and the log-densities.
descend <- function(point, search) {
  steps <- search[2]
  states <- point$par[point$tape$states]
  found <- if (steps > 0 && length(states)) find_mode(point, search[1], steps, search[3])
           else list(states = states, converged = !length(states))
  value <- -point$env$f(at_states(point, found$states), order = 0)
  plain <- point$plain
  c(value, found$converged, found$states, -plain$env$f(at_states(plain, found$states), order = 1)[plain$tape$weight])
}

# The log-likelihood and then its gradient in theta, from the pieces that TMB's own obj$gr uses.
laplace <- function(point) {
  tape <- point$tape
  env <- point$env
  par <- point$par
  if (!length(tape$states)) return(-c(env$f(par, order = 0), env$f(par, order = 1)[tape$theta]))
  hessian <- hessian_at(point, par)
  if (!factorise(tape, hessian)) return(rep(NaN, 1 + length(tape$theta)))
  value <- env$h(par, order = 0, hessian = hessian, L = tape$factor)
  gradient <- as.vector(env$h(par, order = 1, hessian = hessian, L = tape$factor))
  movement <- as.vector(TMB:::solveCholesky(tape$factor, gradient[tape$states]))
  through_mode <- env$f(par, order = 1, type = "ADGrad",
                        rangeweight = replace(numeric(length(par)), tape$states, movement))
  -c(value, gradient[tape$theta] - through_mode[tape$theta])
}

# For each term, minus the trace of the states' covariance times the Hessian of its log-density.
leverage <- function(point) {
  tape <- point$tape
  if (!length(tape$states)) return(numeric(length(tape$weight)))
  hessian <- hessian_at(point, point$par)
  if (!factorise(tape, hessian)) return(rep(NaN, length(tape$weight)))
  whole <- point$env$h(point$par, order = 1, hessian = hessian, L = tape$factor)[tape$weight]
  own <- point$env$f(point$par, order = 1)[tape$weight]
  # Beside the log-density of an absurd value, the difference is only rounding.
  ifelse(abs(own) < 1e12, 2 * (whole - own), 0)
}

# The nll on the tape, and on doubles.
both_values <- function(point) {
  c(point$env$f(point$par, order = 0), point$env$f(point$par, order = 0, type = "double"))
}

state_hessian <- function(point) {
  if (!length(point$tape$states)) return(numeric(0))
  hessian <- hessian_at(point, point$par)
  c(hessian@i, rep(seq_len(ncol(hessian)) - 1, diff(hessian@p)), hessian@x)
}

# Sets of states, in each of which no two share a cell of the Hessian.
unlinked_states <- function(point) {
  hessian <- hessian_at(point, point$par)
  states <- seq_len(ncol(hessian))
  earlier <- split(rep(states, diff(hessian@p)), factor(hessian@i + 1, states))
  colour <- integer(length(states))
  for (k in states) colour[k] <- match(FALSE, seq_len(length(earlier[[k]]) + 1) %in% colour[earlier[[k]]])
  unname(split(states, colour))
}

# For each slope in a state of the log-densities of `slots`: the slot, the state, both from 0, and the slope.
slopes <- function(point, slots) {
  tape <- point$tape
  if (!length(tape$states)) return(numeric(0))
  if (is.null(tape$unlinked)) tape$unlinked <- unlinked_states(point)
  # One pass gives each term's slope along a direction. If the term reads one of `states`, a second pass,
  # which scales each state by a mark of its own, tells which. Otherwise the states are halved.
  among <- function(states, slots) {
    along <- function(direction) {
      range <- replace(numeric(length(point$par)), tape$states[states], direction)
      -point$env$f(point$par, order = 1, type = "ADGrad", rangeweight = range)[tape$weight[slots + 1]]
    }
    slope <- along(1)
    marked <- along(log(seq_along(states) + pi))
    place <- if (length(states) > 1) exp(marked / slope) - pi else rep(1, length(slots))
    reads <- is.finite(slope + marked) & (slope != 0 | marked != 0)
    one <- reads & round(place) %in% seq_along(states) & abs(place - round(place)) < 1e-7
    half <- seq_along(states) <= length(states) / 2
    c(rbind(slots[one], states[round(place[one])] - 1, slope[one]),
      if (any(reads & !one)) unlist(lapply(unname(split(states, half)), among, slots[reads & !one])))
  }
  as.numeric(unlist(lapply(tape$unlinked, among, slots)))
}
