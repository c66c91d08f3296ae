// The kernel's entry points: the state mode, and the Laplace likelihood and score, for many samples.
#include "joint.hpp"

namespace {

// Newton's method with a line search, run in every lane on its own. r_support/laplace.R takes the same steps.
// A lane that is done takes the next sample at once, so that none waits for the slowest.
class Descent {
 public:
  int reweighted_steps, steps;
  double tolerance;

  void run(Joint& joint, const Inputs& inputs, int count, double* states, double* converged) {
    joint.load({0, std::min(LANES, count)}, inputs);
    accepted = joint.u;
    step.assign(joint.n, V{});
    running = Mask{};
    int sample[LANES], next = 0;
    for (int lane = 0; lane < LANES && next < count; lane++) sample[lane] = next++, begin(lane);
    while (any(running)) {
      const Mask before = running, arrived = advance(joint);
      for (int lane = 0; lane < LANES; lane++) {
        if (!before[lane] || running[lane]) continue;
        converged[sample[lane]] = arrived[lane] ? 1 : 0;
        for (int i = 0; i < joint.n; i++) states[(long)sample[lane] * joint.n + i] = joint.u[joint.place[i]][lane];
        if (next == count) continue;
        joint.load_lane(lane, sample[lane] = next++, inputs);
        begin(lane);
      }
    }
  }

 private:
  std::vector<V> accepted, step;
  V best = {}, length = {}, taken = {}, evaluations = {}, damping = {}, curvature = {};
  Mask running = {}, close = {};

  void begin(int lane) {
    length[lane] = taken[lane] = evaluations[lane] = damping[lane] = 0;
    curvature[lane] = reweighted_steps > 0 ? 0 : 1;
    running[lane] = -1;
  }

  // One evaluation. Leaves the next trial in joint.u, or in a lane that stops its result.
  Mask advance(Joint& joint) {
    joint.evaluate(curvature, damping);
    evaluations += 1.0;
    const V decrement = joint.matrix.solve_upper(joint.gradient.data());
    const Mask finite = joint.value - joint.value == 0.0, stays = length == 0.0;
    const Mask gained = running & finite & (stays | close | (joint.value >= best));
    const Mask usable = gained & joint.definite & (decrement - decrement == 0.0);
    const Mask is_newton = ((curvature == 1.0) | ~joint.bent) & (damping == 0.0);
    const Mask indefinite = gained & ~usable, softer = indefinite & (curvature > 0.0) & joint.bent;
    const Mask arrived = usable & is_newton & (decrement < tolerance);
    const Mask spent = (gained & (taken >= (double)steps)) | (evaluations >= 1.5 * steps + 6) | (damping > 1e12);

    best = gained ? joint.value : best;
    close = usable & is_newton & (decrement < 1e-4);
    running &= ~(arrived | spent | (~gained & (length < 1e-10)));
    length = usable ? splat(1.0) : gained ? V{} : length * (finite ? splat(0.4) : splat(0.1));
    length = running | arrived ? length : V{};
    taken += usable ? splat(1.0) : V{};
    damping = indefinite & ~softer ? (damping == 0.0 ? splat(1e-4) : damping * 10.0) : damping;
    damping = usable ? (damping > 1e-7 ? damping * 0.1 : V{}) : damping;
    curvature = softer ? (curvature > 0.5 ? curvature * 0.6 : V{}) : curvature;
    const V raised = curvature > 0.0 ? curvature + 0.25 : splat(1.0);
    curvature = usable & (taken >= (double)reweighted_steps) ? (raised < 1.0 ? raised : splat(1.0)) : curvature;
    const Mask keep = gained | stays, moves = length != 0.0;
    for (int i = 0; i < joint.n; i++) {
      const V from = accepted[i] = keep ? joint.u[i] : accepted[i];
      const V along = step[i] = usable ? joint.gradient[i] : step[i];
      joint.u[i] = moves ? from + length * along : from;
    }
    return arrived;
  }
};

// The gradient in theta of the Laplace log-likelihood, once `joint` is evaluated at the mode.
// With S the inverse of minus the Hessian, it is that of P + tr(S P'') / 2 at fixed S, where P is the
// joint density, plus what comes from the mode's own movement.
class Score {
 public:
  std::vector<V> leverage;  // of each term: -tr(S ell'')

  void contract_all(Joint& joint) {
    joint.matrix.select_inverse(inverse);
    movement.assign(joint.n, V{});
    leverage.assign(joint.n_slots, V{});
    seeds.resize(joint.n_slots);
    std::fill(joint.phi_bar, joint.phi_bar + model.n_phi, V{});
    for (const Visit& visit : joint.visits) contract(joint, visit);
  }

  void compute(Joint& joint) {
    contract_all(joint);
    joint.matrix.solve_lower(movement.data());
    joint.matrix.solve_upper(movement.data());
    for (const Visit& visit : joint.visits) pull(joint, visit);
    model.backward(joint);
  }

 private:
  std::vector<V> inverse, movement, seeds;

  void contract(Joint& joint, const Visit& visit) {
    const Block& block = *visit.block;
    const int* own = &joint.index[visit.states];
    V* seed = &seeds[(long)visit.t * model.n_terms + block.first_term];
    joint.enter(visit);
    block.derivatives(joint);
    for (int k = 0; k < block.n_hessian; k++) {
      const double share = block.hessian_row[k] == block.hessian_column[k] ? 0.5 : 1.0;
      joint.inverse[k] = share * inverse[joint.entries[visit.entries + k]];
    }
    for (int k = 0; k < block.n_terms; k++) {
      const int begin = block.jacobian_start[k], end = block.jacobian_start[k + 1];
      const bool bent = joint.visit_bent && any((joint.b[k] != 0.0) | (joint.third[k] != 0.0));
      seed[k] = joint.a[k];
      for (int p = begin; p < end; p++) {
        V product = {};
        for (int r = begin; bent && r < end; r++)
          product += inverse[joint.matrix.at(own[block.jacobian_state[p]], own[block.jacobian_state[r]])] * joint.jacobian[r];
        joint.jacobian_seed[p] = joint.b[k] * product;
        seed[k] += 0.5 * joint.third[k] * product * joint.jacobian[p];
      }
    }
    block.contract(joint);
    for (int i = 0; i < block.n_states; i++) movement[own[i]] += joint.z_bar[i];
    for (int k = 0; k < block.n_terms; k++) {
      leverage[(long)visit.t * model.n_terms + block.first_term + k] = -2.0 * joint.a_bar[k];
      seed[k] += joint.b[k] * joint.a_bar[k];
      for (int p = block.jacobian_start[k]; p < block.jacobian_start[k + 1]; p++)
        movement[own[block.jacobian_state[p]]] += seed[k] * joint.jacobian[p];
    }
  }

  void pull(Joint& joint, const Visit& visit) {
    const Block& block = *visit.block;
    joint.enter(visit);
    joint.apply_rho();
    if (joint.visit_bent) block.derivatives(joint);
    for (int i = 0; i < block.n_states; i++) joint.direction[i] = movement[joint.index[visit.states + i]];
    for (int k = 0; k < block.n_terms; k++) {
      joint.ell_seed[k] = seeds[(long)visit.t * model.n_terms + block.first_term + k];
      for (int p = block.jacobian_start[k]; joint.visit_bent && p < block.jacobian_start[k + 1]; p++)
        joint.ell_seed[k] += joint.b[k] * joint.jacobian[p] * joint.direction[block.jacobian_state[p]];
    }
    block.pull(joint);
  }
};

struct Solver {
  Joint joint;
  Descent descent;
  Score score;
};

template <class Work>
void for_each_batch(Joint& joint, const Inputs& inputs, int count, Work work) {
  for (int first = 0; first < count; first += LANES) {
    const Batch batch{first, std::min(LANES, count - first)};
    joint.load(batch, inputs);
    work(batch);
  }
}

}  // namespace

extern "C" {

// The caller keeps `known` and `active` alive until robssm_close.
void* robssm_open(int n_times, const double* known, const unsigned char* active) {
  return new Solver{{n_times, known, active}, {}, {}};
}

void robssm_close(void* solver) { delete static_cast<Solver*>(solver); }

void robssm_descend(void* solver, const Inputs* inputs, int count, int reweighted_steps, int steps, double tolerance,
                    double* states, double* log_densities, double* values, double* converged) {
  Solver& own = *static_cast<Solver*>(solver);
  Joint& joint = own.joint;
  Inputs found = *inputs;
  found.states = {states, joint.n};
  if (steps > 0) {
    own.descent.reweighted_steps = reweighted_steps, own.descent.steps = steps, own.descent.tolerance = tolerance;
    own.descent.run(joint, *inputs, count, states, converged);
  }
  for (long sample = 0; steps == 0 && sample < count; sample++) {
    std::copy_n(inputs->states.cells + sample * inputs->states.stride, joint.n, states + sample * joint.n);
    converged[sample] = 0;
  }
  for_each_batch(joint, found, count, [&](Batch batch) {
    joint.evaluate_value();
    batch.store(joint.log_densities.data(), joint.n_slots, log_densities);
    batch.store(&joint.value, 1, values);
  });
}

void robssm_laplace(void* solver, const Inputs* inputs, int count, double* log_likelihoods, double* scores) {
  Solver& own = *static_cast<Solver*>(solver);
  Joint& joint = own.joint;
  for_each_batch(joint, *inputs, count, [&](Batch batch) {
    joint.evaluate(splat(1.0), V{});
    V value = joint.value - 0.5 * joint.matrix.log_determinant() + joint.n * 0.91893853320467274178;
    value = joint.definite ? value : splat(NAN);
    batch.store(&value, 1, log_likelihoods);
    own.score.compute(joint);
    batch.store(joint.theta_bar, model.n_theta, scores);
  });
}

void robssm_leverage(void* solver, const Inputs* inputs, int count, double* leverages) {
  Solver& own = *static_cast<Solver*>(solver);
  Joint& joint = own.joint;
  for_each_batch(joint, *inputs, count, [&](Batch batch) {
    joint.evaluate(splat(1.0), V{});
    own.score.contract_all(joint);
    for (V& leverage : own.score.leverage) leverage = joint.definite ? leverage : splat(NAN);
    batch.store(own.score.leverage.data(), joint.n_slots, leverages);
  });
}

long robssm_hessian_size(void* solver) { return static_cast<Solver*>(solver)->joint.matrix.size(); }

// One triangle of minus the Hessian in the states, for one sample: a row, a column and a value for each cell.
void robssm_hessian(void* solver, const Inputs* inputs, int, double* cells) {
  Joint& joint = static_cast<Solver*>(solver)->joint;
  joint.load({0, 1}, *inputs);
  joint.evaluate_hessian();
  std::vector<int> state(joint.n);
  for (int i = 0; i < joint.n; i++) state[joint.place[i]] = i;
  for (int i = 0; i < joint.n; i++)
    for (int j = joint.matrix.first_column(i); j <= i; j++, cells += 3)
      cells[0] = state[i], cells[1] = state[j], cells[2] = joint.matrix(i, j)[0];
}

long robssm_slopes_size(void* solver) {
  long size = 0;
  for (const Visit& visit : static_cast<Solver*>(solver)->joint.visits) size += visit.block->jacobian_start[visit.block->n_terms];
  return size;
}

// The slopes of the log-densities in the states, for one sample: a slot, a state and a value for each.
void robssm_slopes(void* solver, const Inputs* inputs, int, double* cells) {
  Joint& joint = static_cast<Solver*>(solver)->joint;
  joint.load({0, 1}, *inputs);
  std::vector<int> state(joint.n);
  for (int i = 0; i < joint.n; i++) state[joint.place[i]] = i;
  for (const Visit& visit : joint.visits) {
    const Block& block = *visit.block;
    joint.enter(visit);
    block.derivatives(joint);
    for (int k = 0; k < block.n_terms; k++)
      for (int p = block.jacobian_start[k]; p < block.jacobian_start[k + 1]; p++, cells += 3) {
        cells[0] = (long)visit.t * model.n_terms + block.first_term + k;
        cells[1] = state[joint.index[visit.states + block.jacobian_state[p]]];
        cells[2] = joint.jacobian[p][0];
      }
  }
}
}
