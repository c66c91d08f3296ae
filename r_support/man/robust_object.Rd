\name{robust_object}
\alias{robust_object}
\title{A TMB object that stays robust}
\description{
Makes the object that \code{\link{robssm}} returns as \code{fit$obj}. Call it for a fit that was read from a file.
}
\usage{
robust_object(fit)
}
\arguments{
  \item{fit}{A converged fit of a TMB template, from \code{\link{robssm}} or from the \file{fit.rds} of
    \command{robssm wrap}.}
}
\details{
Your own object believes every record, so \code{sdreport} fits its random effects to the bad ones again, even at
the robust parameters. In this object each log-density is multiplied by the weight with which it counted in the
fit. A straight line is then subtracted from its \code{fn}, so that the minimum lies at the robust estimates.
It needs no \code{nlminb}. A parameter that the fit held, as on a boundary, is fixed by the map.

The weights are constants here, while the fit averages over the explanations of the data. The object's
standard errors therefore leave out the doubt about which records are wrong, and with jumps can be far too small.
Where the fit warns of two stories, its random effects can differ too. Quote \code{summary(fit)}. Do not use
the object's nll for AIC.

The compiled template is loaded from robssm's cache, so this works only on the computer that made the fit. With
two templates loaded, later calls of \code{MakeADFun} need their argument \code{DLL}.
}
\value{
An object as from \code{MakeADFun}, for \code{sdreport}, \code{tmbprofile} and its own \code{report}.
}
\examples{
\dontrun{
obj <- robust_object(readRDS("results/fit.rds"))
confint(TMB::tmbprofile(obj, "log_sd"))
}
}
