// Marks a log-density as one contribution to a group that robssm makes robust:
//
//   nll -= ROBSSM("catch", dnorm(log_catch(i), predicted(i), sd, true));
//
// A vector of log-densities makes one contribution of each element. Outside robssm the macro does nothing.
#ifndef ROBSSM
#define ROBSSM(group, ...) (__VA_ARGS__)
#endif
