// The rho functions of Aeberhard et al. (2020), for TMB. Both branches of a CondExp are
// evaluated, so each keeps the unused one finite.
namespace robssm {

template <class Type>
Type if_less_(Type a, Type b, Type x, Type y) { return CppAD::CondExpLt(a, b, x, y); }

template <class Type>
Type logaddexp_(Type a, Type b) {
  Type high = if_less_(a, b, b, a), low = if_less_(a, b, a, b);
  return high + log(Type(1) + exp(low - high));
}

// kind: 1 is the smooth semi-Huber function, 2 the log-logistic.
template <class Type>
Type rho(int kind, Type z, Type c) {
  const Type zero(0);
  if (kind == 2) return z + logaddexp_(zero, Type(-(z + c))) - logaddexp_(zero, Type(-c));
  Type depth = if_less_(Type(z + c), zero, Type(-(z + c) / c), zero);
  return if_less_(Type(z + c), zero, Type(-c * log(depth + sqrt(depth * depth + Type(1))) - c), z);
}

// weight * rho(log-density), where rho sees the log-density relative to an offset.
template <class Type>
struct Contributions {
  int kind;  // 0 leaves the log-density as it is
  const Type *weight, *c, *offset;

  Type operator()(int slot, Type log_density) const {
    if (kind == 0) return weight[slot] * log_density;
    return weight[slot] * (rho(kind, Type(log_density - offset[slot]), c[slot]) + offset[slot]);
  }
};

}  // namespace robssm
