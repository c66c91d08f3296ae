// Abundance at uneven times, seen as counts and as hauls that are often empty.
#define TMB_LIB_INIT R_init_survey
#include <TMB.hpp>
#include "parts/lognormal.hpp"

template<class Type>
Type objective_function<Type>::operator() ()
{
  DATA_IVECTOR(count);
  DATA_VECTOR(haul);
  DATA_VECTOR(dt);
  DATA_FACTOR(vessel);
  PARAMETER_VECTOR(power);
  PARAMETER(mu);
  PARAMETER(decay);
  PARAMETER(sd_state);
  PARAMETER(sd_haul);
  PARAMETER(empty);
  PARAMETER_VECTOR(x);
  if(NLEVELS(vessel) != power.size()) error("one power for each vessel, please");

  parallel_accumulator<Type> nll(this);
  nll -= dnorm(decay, Type(0.3), Type(0.2), true);
  nll -= dnorm(x(0), mu, Type(1), true);
  for(int t = 1; t < x.size(); t++){
    Type mean = mu + exp(-decay * dt(t)) * (x(t-1) - mu);
    nll -= dnorm(x(t), mean, sd_state * sqrt(dt(t)), true);
    SIMULATE { x(t) = rnorm(mean, sd_state * sqrt(dt(t))); }
  }
  for(int t = 0; t < x.size(); t++){
    nll += count_nll(count(t), exp(x(t)));
    if(haul(t) > 0){
      nll -= log(Type(1) - empty);
      nll -= dlognormal(haul(t), x(t) + power(vessel(t)), sd_haul, true);
    } else {
      nll -= log(empty);
    }
    SIMULATE {
      count(t) = CppAD::Integer(rpois(exp(x(t))));
      haul(t) = rbinom(Type(1), Type(1) - empty) * exp(rnorm(x(t) + power(vessel(t)), sd_haul));
    }
  }
  Type half_life = log(Type(2)) / decay;
  ADREPORT(half_life);
  return nll;
}
