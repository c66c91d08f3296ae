// An assessment in the style of a package: one helper serves all densities, and the records lie in one vector.
#include <TMB.hpp>
#define WITH_SHOAL_LIB
#include "shoal.h"

template<class Type>
Type objective_function<Type>::operator() ()
{
  DATA_VECTOR(logobs);
  DATA_IMATRIX(aux);
  DATA_MATRIX(mortality);
  DATA_VECTOR(temperature);
  DATA_VECTOR(recruit_index);
  DATA_VECTOR(belief);
  DATA_INTEGER(fault);
  PARAMETER_VECTOR(log_sd);
  PARAMETER(warming);
  PARAMETER(ceiling);
  PARAMETER_MATRIX(logN);
  PARAMETER_VECTOR(missing);
  vector<Type> sd = exp(log_sd), filled = logobs, one(1);
  for(int i = 0, k = 0; i < filled.size(); i++) if(R_IsNA(asDouble(filled(i)))) filled(i) = missing(k++);
  Errors<Type> process{sd(0)}, sampling{sd(1)};
  Type nll = 0;
  nll -= dnorm(belief(0), warming, belief(1), true);  // belief
  nll -= dnorm(logN(0, 0), Type(5), Type(VAGUE), true);  // first
  for(int i = 0; i < filled.size(); i++){
    int t = aux(i, 0) - aux(0, 0), a = aux(i, 2) - 1;
    one << filled(i) - logN(a, t) + Type(0.5) * mortality(a, t);
    nll += sampling(one);  // records
  }
  for(int t = 1; t < logN.cols(); t++){
    one << logN(0, t) - logN(0, t - 1) - warming * temperature(t);
    nll += process(one);  // recruitment
    one << logN(1, t) - logN(0, t - 1) + mortality(0, t - 1);
    nll += process(one);  // survival
  }
  for(int t = 0; t < logN.cols(); t++)
    nll -= dflag(logN(0, t), log(recruit_index(t)), sd(1), 1, 0);  // swapped
  if(fault == 1) SIMULATE { logobs.segment(0, 2) = filled; }
  if(fault == 2) SIMULATE { logobs = rnorm(logobs.size(), Type(0), Type(1)); }
  vector<Type> logssb(logN.cols());
  for(int t = 0; t < logN.cols(); t++) logssb(t) = logspace_add(logN(0, t), logN(1, t));
  ADREPORT(sd);
  ADREPORT(logssb);
  return nll;
}
