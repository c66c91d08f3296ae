// TMB's joint normal densities, and dynamics that are hard to draw from. `shape` chooses among them.
#include <TMB.hpp>
using namespace density;

template<class Type>
Type objective_function<Type>::operator() ()
{
  DATA_INTEGER(shape);
  DATA_ARRAY(y);
  DATA_ARRAY(keep);
  PARAMETER(phi);
  PARAMETER(log_sd);
  PARAMETER_ARRAY(u);
  int n = u.dim(0), T = u.dim(1);
  Type sd = exp(log_sd), nll = 0;
  matrix<Type> S(n, n);
  for(int i = 0; i < n; i++) for(int j = 0; j < n; j++) S(i, j) = (i == j ? 1 : 0.6) * sd * sd;
  vector<Type> lags(2), flat = u.vec();
  lags << phi, Type(-0.3);
  MVNORM_t<Type> errors(S);

  if(shape == 0) nll += SCALE(SEPARABLE(AR1(phi), AR1(Type(0.4))), Type(2))(u);
  if(shape == 1) nll += AR1(phi, errors)(u);
  if(shape == 2) nll += ARk(lags)(flat);
  if(shape == 3) for(int t = 1; t < flat.size(); t++)
    nll -= dnorm(flat(t), flat(t - 1) + Type(2.9) * (Type(1) - exp(flat(t - 1))), Type(0.1), true);
  if(shape == 4) nll += 0.5 * (flat * flat).sum();  // by hand

  for(int t = 0; t < T; t++){
    if(shape != 3) nll += errors(y.col(t) - u.col(t), keep.col(t));  // records
    else for(int i = 0; i < n; i++) nll -= dpois(y(i, t), Type(20) * exp(u(i, t)), true);
  }
  return nll;
}
