#include <TMB.hpp>
#include "robssm.hpp"

template<class Type>
Type objective_function<Type>::operator() ()
{
  DATA_VECTOR(y);
  DATA_VECTOR(x);
  PARAMETER(slope);
  PARAMETER(log_sd);
  Type nll = -dnorm(slope, Type(0), Type(100), true);
  vector<Type> z = (y - slope * x) / exp(log_sd);
  int half = y.size() / 2;
  for(int i = 0; i < half; i++)
    nll -= ROBSSM("by hand <b>", -0.5 * z(i) * z(i) - log_sd - 0.5 * log(2 * M_PI));
  vector<Type> rest = z.tail(y.size() - half);
  nll -= ROBSSM("vector", dnorm(rest, Type(0), Type(1), true) - log_sd).sum();
  return nll;
}
