# An R file with the arguments of MakeADFun, or with its result.

is_tmb_object <- function(x) is.list(x) && is.environment(x[["env"]]) && is.list(x[["env"]]$parameters)

# MakeADFun keeps a mapped parameter as its free values, with the whole array and the map as attributes.
unmapped <- function(values) {
  codes <- attr(values, "map", exact = TRUE)
  if (is.null(codes)) return(values)
  replace(attr(values, "shape"), which(codes >= 0), values[codes[codes >= 0] + 1])
}

arguments_of <- function(object) {
  env <- object$env
  if (identical(env$DLL, "RTMB")) stop("RTMB models are written in R, and cannot be wrapped.", call. = FALSE)
  if (length(env$integrate)) {
    stop("The object was made with integrate=, but robssm has only the Laplace approximation.", call. = FALSE)
  }
  random <- env$.random
  if (is.null(random) && length(env$random)) random <- unique(names(env$par)[env$random])
  if (is.numeric(random)) stop("The object's random effects must be given by name.", call. = FALSE)
  if (isTRUE(env$regexp)) random <- unlist(lapply(random, grep, names(env$parameters), value = TRUE))
  codes <- Filter(length, lapply(env$parameters, attr, "map", exact = TRUE))
  list(
    data = env$data, parameters = lapply(env$parameters, unmapped), random = as.character(random),
    map = lapply(codes, function(own) as.vector(ifelse(own < 0, NA, own))), robssm_of_an_object = TRUE
  )
}

workspace <- function(path) {
  objects <- new.env()
  load(path, objects)
  content <- as.list(objects)
  if (length(content) == 1 && is.list(content[[1]])) content[[1]] else content
}

read_file <- function(path, is_rds) {
  content <- if (is_rds) readRDS(path) else workspace(path)
  if (is_tmb_object(content)) return(arguments_of(content))
  if (!is.list(content) || is.list(content[["data"]]) || is.list(content[["dat"]])) return(content)
  found <- Filter(is_tmb_object, content)
  if (length(found) > 1) {
    stop("It holds several results of MakeADFun: ", toString(names(found)), ". Save one.", call. = FALSE)
  }
  if (!length(found)) return(content)
  c(arguments_of(found[[1]]), content[intersect(c("lower", "upper"), names(content))])
}
