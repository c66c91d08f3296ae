\name{summary.robssm}
\alias{summary.robssm}
\alias{coef.robssm}
\alias{vcov.robssm}
\alias{confint.robssm}
\alias{outliers}
\alias{plot.robssm}
\alias{print.robssm}
\title{Tables and plots of a robust fit}
\description{
The estimates of a fit, and what it distrusted. Each of these says so if the fit did not converge.
}
\usage{
\method{summary}{robssm}(object, select = c("all", "fixed", "random", "report"), ...)
\method{coef}{robssm}(object, ...)
\method{vcov}{robssm}(object, ...)
\method{confint}{robssm}(object, parm, level = 0.95, ...)
outliers(fit, below = 0.5)
\method{plot}{robssm}(x, what = NULL, ...)
\method{print}{robssm}(x, digits = 4, ...)
}
\arguments{
  \item{object, fit, x}{The result of \code{\link{robssm}}, or its element \code{ml}.}
  \item{select}{Any of the parameters, the random effects and the \code{ADREPORT} values.}
  \item{parm}{Names or positions of parameters.}
  \item{level}{One of 0.5, 0.68, 0.8, 0.9, 0.95, 0.99 and 0.999.}
  \item{below}{The weight under which a record or step is listed.}
  \item{what}{Names of random effects or \code{ADREPORT} vectors, or \code{"weights"}. By default SSB or else the
    first random effect, and the weights.}
  \item{digits}{Significant digits.}
  \item{\dots}{For \code{plot}, arguments of \code{\link{plot.default}}. Otherwise not used.}
}
\value{
\code{summary} gives a matrix with the rows and columns of \code{summary(sdreport(obj))}.

\code{coef}, \code{vcov} and \code{confint} name each parameter by its cell, as in \code{log_sd[2]} or
\code{q["north"]}. Cells that share a value are named after the first. Intervals keep within the bounds, and are
one-sided for a parameter on a boundary.

\code{outliers} gives a data frame of records and steps, with the lowest weight first. For a template,
\code{item} and \code{cell} say where each lies: it is \code{data[[item]][cell]}.
}
\examples{
\dontrun{
fit <- robssm(obj, "level.cpp")
cbind(robust = coef(fit), ml = coef(fit$ml), confint(fit))
plot(fit, "level")
}
}
