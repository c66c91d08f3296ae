// The optimised unit of TMB's runtime. robssm/build/tmb_units.py puts TMB's own code at the mark.
#include <Eigen/Core>
#undef NDEBUG
#define NDEBUG 1
#include "TMBad/TMBad.hpp"
#include "TMBad/compression.hpp"
// SECTIONS

// The inline functions in which TMB's calls from R spend their time. Naming them here makes the other unit
// use these copies.
namespace TMBad {
typedef ADFun<ad_aug> Tape;
typedef std::vector<double> Numbers;
template Sparse<Tape> Tape::SpJacFun(std::vector<bool>, std::vector<bool>, SpJacFun_config);
template Numbers Tape::operator()(const Numbers&);
template Numbers Tape::Jacobian(const Numbers&);
template Numbers Tape::Jacobian(const Numbers&, const Numbers&);
}  // namespace TMBad

namespace robssm_runtime {
template <class Table, int access>
using Cells = Eigen::DenseCoeffsBase<Table, access>;
using Eigen::Index;

auto read_vector = &Cells<Eigen::ArrayXd, 0>::operator[];
double& (Cells<Eigen::ArrayXd, 1>::*write_vector)(Index) = &Cells<Eigen::ArrayXd, 1>::operator[];
const double& (Cells<Eigen::ArrayXd, 0>::*read_cell)(Index) const = &Cells<Eigen::ArrayXd, 0>::operator();
double& (Cells<Eigen::ArrayXd, 1>::*write_cell)(Index) = &Cells<Eigen::ArrayXd, 1>::operator();
const double& (Cells<Eigen::MatrixXd, 0>::*read_matrix)(Index, Index) const = &Cells<Eigen::MatrixXd, 0>::operator();
double& (Cells<Eigen::MatrixXd, 1>::*write_matrix)(Index, Index) = &Cells<Eigen::MatrixXd, 1>::operator();
}  // namespace robssm_runtime
