\name{robssm}
\alias{robssm}
\alias{robssm-package}
\title{Fit a TMB model or a SAM assessment robustly}
\description{
Fits the model again so that a few bad records cannot move the answer, and says which records were
distrusted. The work is done by the command \command{robssm}, in a process of its own. An interrupt ends it.
}
\usage{
robssm(x, template = NULL, ..., lower = NULL, upper = NULL, parameters = NULL,
       labels = NULL, out = NULL, quiet = FALSE)
}
\arguments{
  \item{x}{The result of TMB's \code{MakeADFun}, optimised or not, or of SAM's \code{sam.fit}. It is not changed.}
  \item{template}{The \file{.cpp} file of a TMB object. By default the one beside its compiled library.}
  \item{\dots}{Options of \command{robssm wrap} or \command{robssm fit}, with \code{_} for \code{-}. For
    example \code{seed = 1}, \code{jobs = 2}, \code{time_limit = 600}, \code{headline = "biomass"},
    \code{trust = c("y[30]", "y[31]")}, \code{exclude = 12} or \code{groups = list(catch = c(20, 21))}.}
  \item{lower, upper}{Bounds, as for \code{\link{nlminb}} or as a list by name.}
  \item{parameters}{Starting values, in place of those that \code{MakeADFun} was given.}
  \item{labels}{A data frame with a row for each record, or the name of a data item or \file{.csv} file that is one.}
  \item{out}{A folder in which to keep the report, the CSV files and the saved fit.}
  \item{quiet}{Whether to hide progress and notes. Warnings are always given.}
}
\details{
The command is looked for on the \env{PATH}, and then in \file{~/.local/bin}. To name another, set
\code{options(robssm.command = "/path/to/.venv/bin/robssm")}.

Each reason to doubt the fit is a warning of class \code{robssm_warning}, and of a class for its code, such as
\code{robssm_two_stories} or \code{robssm_not_converged}. Bad input is an error of class \code{robssm_error}.

The template is compiled and run: use only those that you trust.
}
\value{
A list of class \code{robssm}, for \code{\link{summary.robssm}} and the other methods. Positions count from 1.
  \item{converged, message}{Whether the search succeeded, and why not.}
  \item{findings}{The warnings and notes, with \code{code}, \code{severity} and \code{text}.}
  \item{fixed, random, adreport}{Data frames of the parameters, the random effects and the \code{ADREPORT}
    values, with standard errors and 95\% intervals. For a SAM fit, \code{adreport} holds \code{ssb},
    \code{fbar}, \code{recruits} and the like, which are not logarithms.}
  \item{records, steps}{The \code{weight} of each record, and of each step of the random effects. A record's
    \code{change} is what leaving it out would do to the result that \code{headline} names.}
  \item{events}{Errors and jumps, with their sizes and probabilities.}
  \item{ml}{The maximum likelihood fit, of the same class.}
  \item{log}{What the command printed. It says which lines of a template are protected.}
For a TMB object also:
  \item{obj}{An object on which TMB's functions stay robust: see \code{\link{robust_object}}.}
  \item{report}{The \code{REPORT} values.}
  \item{parameters, se, weights}{Estimates, standard errors and weights, in the shape of the parameters and the data.}
For a SAM fit also:
  \item{sam}{The arguments of \code{sam.fit}, with the distrusted records missing and the doubtful ones
    weighted down. SAM's answer then comes nearer to the robust one, but does not reproduce it: compare the two.}
  \item{not_in_sam}{What was distrusted but is not in \code{sam}: jumps in F, survival or recruitment, tags,
    and records of biology. Where there are any, SAM's answer differs more.}
}
\examples{
\dontrun{
obj <- TMB::MakeADFun(data, parameters, random = "level", DLL = "level")
fit <- robssm(obj, "level.cpp")
outliers(fit)
summary(fit, "report")
TMB::sdreport(fit$obj)

fit <- robssm(samfit)
cleaned <- do.call(stockassessment::sam.fit, fit$sam)
}
}
