#pragma once

#ifdef WITH_SHOAL_LIB
#define BODY(...) ;
#else
#define BODY(...) __VA_ARGS__
#endif

template<class Type>
Type standard(Type z) BODY({
  return dnorm(z, Type(0), Type(1), true);  // innermost
})

// The nll of independent errors, from standardised residuals.
template<class Type>
struct Errors {
  Type sd;
  Type operator()(vector<Type> residual) {
    Type nll = residual.size() * log(sd);
    for(int k = 0; k < residual.size(); k++) nll -= standard(Type(residual(k) / sd));
    return nll;
  }
};

template<class Type> Type dflag(Type x, Type mean, int do_log) { return dnorm(x, mean, Type(1), do_log); }
template<class Type> Type dflag(Type x, Type mean, Type sd, int do_log, int spare) { return dnorm(x, mean, sd, do_log); }
