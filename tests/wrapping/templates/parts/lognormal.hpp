#pragma once

template<class Type>
Type dlognormal(Type x, Type meanlog, Type sdlog, int give_log = 0){
  Type result = dnorm(log(x), meanlog, sdlog, true) - log(x);
  return give_log ? result : exp(result);
}

template<class Type>
Type count_nll(int count, Type mean){
  return -dpois(Type(count), mean, true);
}
