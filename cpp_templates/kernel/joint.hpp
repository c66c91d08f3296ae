// The robustified joint density of one batch of samples: its value, gradient and factored Hessian.
#pragma once
#include <cmath>

#include "envelope.hpp"

ALWAYS_INLINE bool any(Mask mask) {
#if defined(__AVX512DQ__) && !defined(__clang__)
  typedef long long Words __attribute__((vector_size(64)));
  return __builtin_ia32_cvtq2mask512((Words)mask);
#else
  long long total = 0;
  for (int lane = 0; lane < LANES; lane++) total |= mask[lane];
  return total;
#endif
}

// An array with a row for each sample, or with one row for all (stride 0).
struct Rows {
  double* cells;
  long stride;

  void load_lane(int lane, long sample, long size, V* lanes) const {
    for (long i = 0; i < size; i++) lanes[i][lane] = cells[sample * stride + i];
  }
};

// Which samples the lanes hold. Spare lanes repeat the last one.
struct Batch {
  int first, count;

  void load(Rows rows, long size, V* lanes) const {
    const double* source[LANES];
    for (int lane = 0; lane < LANES; lane++) source[lane] = rows.cells + (first + std::min(lane, count - 1)) * rows.stride;
    for (long i = 0; i < size; i++) {
      V value;
      for (int lane = 0; lane < LANES; lane++) value[lane] = source[lane][i];
      lanes[i] = value;
    }
  }

  void store(const V* lanes, long size, double* rows) const {
    for (long i = 0; i < size; i++)
      for (int lane = 0; lane < count; lane++) rows[(first + lane) * size + i] = lanes[i][lane];
  }
};

// A number for each term, kept as scalars when all samples share it.
class PerTerm {
 public:
  void load(Batch batch, Rows rows, long size) {
    shared = rows.stride == 0 ? rows.cells : nullptr;
    if (shared) return;
    lanes.resize(size);
    batch.load(rows, size, lanes.data());
  }
  void load_lane(int lane, long sample, Rows rows) {
    if (!shared) rows.load_lane(lane, sample, lanes.size(), lanes.data());
  }
  V operator[](long i) const { return shared ? splat(shared[i]) : lanes[i]; }

 private:
  const double* shared = nullptr;
  std::vector<V> lanes;
};

struct Inputs {
  int rho;  // 0: none, 1: smooth semi-Huber, 2: log-logistic
  Rows theta, y, states, weight, c, offset;
};

// One block at one time. Its states start at `states` in Joint::index, and its entries at `entries`.
struct Visit {
  const Block* block;
  int t;
  long states, entries;
};

class Joint : public Frame {
 public:
  const int n_times, n;
  const long n_slots;
  std::vector<Visit> visits;
  std::vector<int> index;     // of each visit's states in the whole vector
  std::vector<int> place;     // where each state of the caller's order stands in ours
  std::vector<long> entries;  // of each visit's Hessian in the envelope
  std::vector<V> u, gradient, log_densities;
  Envelope matrix;  // minus the Hessian
  V value;
  Mask definite, bent;  // bent: rho has curvature somewhere
  // The second and third derivatives of weight * rho for the visit in hand; `a` is the first.
  std::vector<V> b, third;
  bool visit_bent;

  Joint(int times, const double* known_cells, const unsigned char* active_terms)
      : n_times(times), n(times * model.n_states), n_slots((long)times * model.n_terms), u(n), gradient(n),
        log_densities(n_slots), matrix(plan(active_terms)), active(active_terms) {
    known = known_cells;
    only_ell = false;
    weigh = [](Frame& frame) { static_cast<Joint&>(frame).apply_rho(); };
    long widest = std::max(model.n_phi, model.n_theta) + 1;
    for (int k = 0; k < model.n_blocks; k++) {
      const Block& block = *model.blocks[k];
      widest = std::max<long>({widest, block.n_terms, block.n_states, block.n_hessian, block.jacobian_start[block.n_terms]});
      for (int i = 0; i < block.n_states; i++) longest_lag = std::max(longest_lag, block.lag[i]);
    }
    std::vector<V**> parts = {&theta_lanes, &counts, &z, &phi, &a, &jacobian, &hessian, &inverse, &jacobian_seed,
                              &ell_seed, &direction, &theta_bar, &phi_bar, &z_bar, &a_bar};
    workspace.resize(parts.size() * widest);
    for (size_t k = 0; k < parts.size(); k++) *parts[k] = &workspace[k * widest];
    theta = theta_lanes;
    for (int i = 0; i < n; i++) place.push_back(i - i % model.n_states + model.position[i % model.n_states]);
    b.resize(widest);
    third.resize(widest);
    series.resize((long)times * model.n_series);
    for (Visit& visit : visits) {
      visit.entries = entries.size();
      const int* own = &index[visit.states];
      for (int k = 0; k < visit.block->n_hessian; k++)
        entries.push_back(matrix.at(own[visit.block->hessian_row[k]], own[visit.block->hessian_column[k]]));
    }
  }

  void load(Batch batch, const Inputs& inputs) {
    rho = inputs.rho;
    batch.load(inputs.theta, model.n_theta, theta_lanes);
    batch.load(inputs.y, series.size(), series.data());
    batch.load(inputs.states, n, gradient.data());
    for (int i = 0; i < n; i++) u[place[i]] = gradient[i];
    weight.load(batch, inputs.weight, n_slots);
    if (rho) c.load(batch, inputs.c, n_slots), offset.load(batch, inputs.offset, n_slots);
    model.forward(*this);
  }

  // Replaces one sample of the batch that `load` took from the same inputs.
  void load_lane(int lane, long sample, const Inputs& inputs) {
    inputs.y.load_lane(lane, sample, series.size(), series.data());
    for (int i = 0; i < n; i++) u[place[i]][lane] = inputs.states.cells[sample * inputs.states.stride + i];
    weight.load_lane(lane, sample, inputs.weight);
    if (rho) c.load_lane(lane, sample, inputs.c), offset.load_lane(lane, sample, inputs.offset);
    if (inputs.theta.stride == 0) return;
    inputs.theta.load_lane(lane, sample, model.n_theta, theta_lanes);
    model.forward(*this);
  }

  void enter(const Visit& visit) {
    current = &visit;
    t = visit.t;
    y = &series[(long)t * model.n_series];
    ell = &log_densities[(long)t * model.n_terms + visit.block->first_term];
    for (int i = 0; i < visit.block->n_states; i++) z[i] = u[index[visit.states + i]];
    const long first = (long)t * model.n_terms + visit.block->first_term;
    for (int k = 0; k < visit.block->n_terms; k++) counts[k] = weight[first + k] != 0.0 ? splat(1.0) : V{};
  }

  void evaluate_value() {
    value = V{};
    only_ell = true;
    for (const Visit& visit : visits) enter(visit), visit.block->derivatives(*this);
    only_ell = false;
  }

  // Leaves minus the Hessian in `matrix`, not factored.
  void evaluate_hessian() {
    matrix.clear(0, n);
    for (const Visit& visit : visits) assemble(visit, splat(1.0));
  }

  // `curvature` scales the rho'' part of the Hessian: 1 is Newton's, 0 that of the weighted density.
  // Leaves L^-1 gradient in `gradient`. Rows are factored as soon as they are complete, while in cache.
  void evaluate(V curvature, V damping) {
    value = V{};
    bent = Mask{};
    definite = ~Mask{};
    std::fill(gradient.begin(), gradient.end(), V{});
    const int q = model.n_states;
    auto visit = visits.begin();
    for (int time = 0; time < n_times + longest_lag; time++) {
      if (time < n_times) matrix.clear(time * q, time * q + q);
      for (; visit != visits.end() && visit->t == time; ++visit) assemble(*visit, curvature);
      const int complete = time - longest_lag;
      if (complete >= 0) definite = matrix.factor(complete * q, complete * q + q, damping, definite, gradient.data());
    }
  }

  void apply_rho() {
    const Block& block = *current->block;
    visit_bent = false;
    for (int k = 0; k < block.n_terms; k++) {
      const long slot = (long)t * model.n_terms + block.first_term + k;
      a[k] = b[k] = third[k] = V{};
      if (!active[slot]) {
        ell[k] = V{};
        continue;
      }
      V robust = ell[k];
      a[k] = weight[slot];
      const V excess = rho ? ell[k] - offset[slot] + c[slot] : V{};
      if (rho == 2 || (rho == 1 && any(excess < 0.0))) {
        robust = rho == 1 ? semi_huber(k, excess, c[slot], offset[slot]) : log_logistic(k, excess, c[slot]);
        visit_bent = true;
        bent |= b[k] != 0.0;
      }
      value += weight[slot] * robust;
    }
  }

 private:
  const unsigned char* active;
  const Visit* current = nullptr;
  int rho = 0, longest_lag = 0;
  V* theta_lanes;
  std::vector<V> workspace, series;
  PerTerm weight, c, offset;

  V semi_huber(int k, V excess, V cutoff, V shift) {
    const Mask below = excess < 0.0;
    const V inverse_c = 1.0 / cutoff, depth = below ? -excess * inverse_c : V{};
    const V root = v_sqrt(1.0 + depth * depth), slope = 1.0 / root, cube = slope * slope * slope;
    b[k] = a[k] * depth * inverse_c * cube;
    third[k] = below ? a[k] * (2.0 * depth * depth - 1.0) * inverse_c * inverse_c * cube * slope * slope : V{};
    a[k] *= slope;
    return below ? shift - cutoff * (v_log(depth + root) + 1.0) : ell[k];
  }

  V log_logistic(int k, V excess, V cutoff) {
    const Mask below = excess < 0.0;
    const V tail = v_exp(below ? excess : -excess), large = 1.0 / (1.0 + tail), small = tail * large;
    b[k] = a[k] * large * small;
    third[k] = b[k] * (below ? large - small : small - large);
    a[k] *= below ? small : large;
    return ell[k] - (below ? excess : V{}) + v_log((1.0 + tail) / (1.0 + v_exp(-cutoff)));
  }

  void assemble(const Visit& visit, V curvature) {
    const Block& block = *visit.block;
    const int* own = &index[visit.states];
    enter(visit);
    block.derivatives(*this);
    V* const cells = &matrix(0, 0);
    const long* where = entries.data() + visit.entries;
    for (int k = 0; k < block.n_hessian; k++) cells[where[k]] -= hessian[k];
    // Lags that reach before the first time coincide, and their cross terms then count twice.
    if (t < longest_lag)
      for (int k = 0; k < block.n_hessian; k++) {
        const int i = block.hessian_row[k], j = block.hessian_column[k];
        if (i != j && own[i] == own[j]) cells[where[k]] -= hessian[k];
      }
    for (int k = 0; k < block.n_terms; k++) {
      const int begin = block.jacobian_start[k], end = block.jacobian_start[k + 1];
      for (int p = begin; p < end; p++) gradient[own[block.jacobian_state[p]]] += a[k] * jacobian[p];
      if (!visit_bent || !any(b[k] * curvature != 0.0)) continue;
      for (int p = begin; p < end; p++) {
        const V scaled = b[k] * curvature * jacobian[p];
        const int i = own[block.jacobian_state[p]];
        for (int r = begin; r < end; r++) {
          const int j = own[block.jacobian_state[r]];
          if (j <= i) matrix(i, j) -= scaled * jacobian[r];
        }
      }
    }
  }

  // Lists the visits, and returns the first column of each row of the Hessian.
  std::vector<int> plan(const unsigned char* active_terms) {
    std::vector<int> first(n);
    for (int i = 0; i < n; i++) first[i] = i;
    for (int time = 0; time < n_times; time++)
      for (int k = 0; k < model.n_blocks; k++) {
        const Block& block = *model.blocks[k];
        const unsigned char* flags = active_terms + (long)time * model.n_terms + block.first_term;
        if (std::count(flags, flags + block.n_terms, 0) == block.n_terms) continue;
        visits.push_back({&block, time, (long)index.size(), 0});
        for (int i = 0; i < block.n_states; i++)
          index.push_back(std::max(time - block.lag[i], 0) * model.n_states + model.position[block.column[i]]);
        const int* own = index.data() + visits.back().states;
        // A term's Hessian couples only states that its gradient holds.
        for (int term = 0; term < block.n_terms; term++) {
          int earliest = n;
          const int begin = block.jacobian_start[term], end = block.jacobian_start[term + 1];
          for (int p = begin; p < end; p++) earliest = std::min(earliest, own[block.jacobian_state[p]]);
          for (int p = begin; p < end; p++) {
            int& reach = first[own[block.jacobian_state[p]]];
            reach = std::min(reach, earliest);
          }
        }
      }
    // A row that starts just after a later one is widened to match, which lets it join four_columns.
    for (int i = n - 2; i >= 0; i--)
      if (first[i] > first[i + 1] && first[i] <= first[i + 1] + 2) first[i] = first[i + 1];
    return first;
  }
};
