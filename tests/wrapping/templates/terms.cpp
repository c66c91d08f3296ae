// Each way in which a density can enter an nll. The comments are labels for the tests.
#include <TMB.hpp>
using namespace density;

template<class Type>
Type objective_function<Type>::operator() ()
{
  DATA_VECTOR(y);
  DATA_VECTOR(keep);
  DATA_MATRIX(pairs);
  DATA_ARRAY(df);
  DATA_INTEGER(fault);
  PARAMETER(mu);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(u);
  Type sd = exp(log_sd), nll = 0;
  df(0, 0, 0) = Type(5);
  if(fault == 1) y = log(y * y);
  vector<Type> stale = u;
  nll -= dnorm(u, mu, sd, true).sum();  // effects
  SIMULATE { if(fault != 2) u = rnorm(u.size(), mu, Type(3) * (fault == 3) + sd); }
  vector<Type> mean = fault == 4 ? stale : u;
  nll -= sum(dnorm(y, mean, sd, true));  // vector
  for(int i = 0; i < y.size(); i++){
    nll -= keep(i) * dt(y(i) - mu, df(0, 0, 0), true);  // kept
    nll -= 0.5 * dnorm(y(i), mu, sd, true);  // halved
    nll -= log(dnorm(y(i), mu, Type(50)));  // logged
    nll -= dnorm(y(i), mu, sd, false);  // forgotten
    nll -= logspace_add(dnorm(y(i), mu, Type(9), true), dnorm(y(i), Type(900), sd, true));  // mixture
    nll -= sd * dlogis(y(i), mu, Type(9), true);  // varying
    nll += 0.01 * (y(i) - mu) * (y(i) - mu);  // squares
  }
  vector<Type> pointwise = dnorm(y, mu, sd, true);  // reported
  REPORT(pointwise);
  nll += AR1(Type(0.1))(vector<Type>(u / Type(40)));  // joint
  vector<Type> correlation(1), scales(2);
  correlation << 0.3;
  scales << sd, sd;
  for(int i = 0; i < pairs.rows(); i++){
    vector<Type> pair = pairs.row(i);
    nll += VECSCALE(UNSTRUCTURED_CORR(correlation), scales)(pair);  // pairs
    SIMULATE { if(fault != 5) pairs.row(i) = UNSTRUCTURED_CORR(correlation).simulate() * sd; }
  }
  nll -= Type(2) * dnorm(y, u, sd, true).sum();  // doubled
  nll -= Type(3) * dnorm(y, u, Type(30), true).sum();  // tripled
  Type growth = expm1(Type(3) * mu);
  ADREPORT(growth);
  SIMULATE {
    y = rnorm(mean, sd);
    Type unused = dpois(Type(1), sd, true);  // simulated
  }
  return nll;
}
