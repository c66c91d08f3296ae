// The non-stationary assessment model of Aeberhard et al. (2020). Arrays are ages by years.
#include <TMB.hpp>

template<class Type>
Type objective_function<Type>::operator() ()
{
  using namespace density;
  DATA_ARRAY(catches);
  DATA_ARRAY(survey);
  DATA_ARRAY(M);
  DATA_SCALAR(survey_time);
  PARAMETER_VECTOR(log_sigma_F);
  PARAMETER(rho);
  PARAMETER(log_sigma_R);
  PARAMETER(log_sigma_N);
  PARAMETER(log_sigma_P);
  PARAMETER(log_sigma_C);
  PARAMETER_VECTOR(log_q);
  PARAMETER(log_sigma_I);
  PARAMETER_ARRAY(logF);
  PARAMETER_ARRAY(logN);

  int A = logN.dim(0), T = logN.dim(1);
  vector<Type> sigma_F = exp(log_sigma_F);
  matrix<Type> Sigma(A-1, A-1);
  for(int i = 0; i < A-1; i++)
    for(int j = 0; j <= i; j++){
      Type correlation = 1;
      for(int k = j; k < i; k++) correlation *= rho;
      Sigma(i,j) = Sigma(j,i) = correlation * sigma_F(i) * sigma_F(j);
    }
  MVNORM_t<Type> step(Sigma);

  Type nll = 0;
  for(int t = 1; t < T; t++){
    nll += step(logF.col(t) - logF.col(t-1));
    SIMULATE { logF.col(t) = logF.col(t-1) + step.simulate(); }
  }
  matrix<Type> F(A, T), Z(A, T);
  for(int t = 0; t < T; t++)
    for(int a = 0; a < A; a++){
      F(a,t) = exp(logF(a < A-1 ? a : A-2, t));
      Z(a,t) = F(a,t) + M(a,t);
    }

  for(int t = 1; t < T; t++){
    nll -= dnorm(logN(0,t), logN(0,t-1), exp(log_sigma_R), true);
    SIMULATE { logN(0,t) = rnorm(logN(0,t-1), exp(log_sigma_R)); }
    for(int a = 1; a < A-1; a++){
      Type survivors = logN(a-1,t-1) - Z(a-1,t-1);
      nll -= dnorm(logN(a,t), survivors, exp(log_sigma_N), true);
      SIMULATE { logN(a,t) = rnorm(survivors, exp(log_sigma_N)); }
    }
    Type oldest = logspace_add(logN(A-2,t-1) - Z(A-2,t-1), logN(A-1,t-1) - Z(A-1,t-1));
    nll -= dnorm(logN(A-1,t), oldest, exp(log_sigma_P), true);
    SIMULATE { logN(A-1,t) = rnorm(oldest, exp(log_sigma_P)); }
  }

  for(int t = 0; t < T; t++)
    for(int a = 0; a < A; a++){
      Type predicted = logN(a,t) + log(F(a,t) / Z(a,t)) + log(Type(1) - exp(-Z(a,t)));
      if(!R_IsNA(asDouble(catches(a,t))))
        nll -= dnorm(log(catches(a,t)), predicted, exp(log_sigma_C), true);
      SIMULATE { catches(a,t) = exp(rnorm(predicted, exp(log_sigma_C))); }
    }
  for(int t = 0; t < T; t++)
    for(int a = 0; a < log_q.size(); a++){
      if(R_IsNA(asDouble(survey(a,t)))) continue;
      Type predicted = log_q(a) + logN(a,t) - survey_time * Z(a,t);
      nll -= dnorm(log(survey(a,t)), predicted, exp(log_sigma_I), true);
      SIMULATE { survey(a,t) = exp(rnorm(predicted, exp(log_sigma_I))); }
    }
  SIMULATE { REPORT(catches); REPORT(survey); }
  return nll;
}
