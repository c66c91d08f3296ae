// A random walk that is observed with noise, and with gaps.
#include <TMB.hpp>

template<class Type>
bool isNA(Type x){ return R_IsNA(asDouble(x)); }

template<class Type>
Type objective_function<Type>::operator() ()
{
  DATA_VECTOR(y);
  PARAMETER(log_sd_level);
  PARAMETER(log_sd_obs);
  PARAMETER_VECTOR(level);
  Type sd_level = exp(log_sd_level), sd_obs = exp(log_sd_obs);
  Type nll = 0;
  for(int t = 1; t < level.size(); t++){
    nll -= dnorm(level(t), level(t-1), sd_level, true);
    SIMULATE { level(t) = rnorm(level(t-1), sd_level); }
  }
  for(int t = 0; t < y.size(); t++){
    if(!isNA(y(t))) nll -= dnorm(y(t), level(t), sd_obs, true);
    SIMULATE { y(t) = rnorm(level(t), sd_obs); }
  }
  SIMULATE { REPORT(y); REPORT(level); }
  vector<Type> signal = level / sd_obs;
  REPORT(sd_obs);
  REPORT(signal);
  ADREPORT(sd_obs);
  ADREPORT(signal);
  return nll;
}
