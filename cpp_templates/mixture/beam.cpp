// Sums over the explanations of a sample, by a switching Kalman filter on any sparse normal distribution.
//
// The variables are states and the offsets of candidate terms, in the order of time. Their joint density is
// given with a wide normal prior on each offset. The filter takes one variable after another. At an offset
// each hypothesis branches: it replaces the wide prior by 0 (calm), by one of SIZES narrower normals, or by
// the offset before it on its track (shared). Hypotheses that agree on the recent candidates are merged. The
// merges form a lattice, and a pass back through it gives each move's probability and draws of explanations.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <vector>

namespace {

constexpr int SIZES = 3, CALM = 0, SHARED = SIZES + 1, MOVES = SIZES + 2, REGIMES = SIZES + 1;
// So many hypotheses are kept, unless their log-probability lies this far below the best.
constexpr int WIDTH = 128;
constexpr double HOPELESS = 25;
// The oldest candidates are forgotten while more than CROWD hypotheses lie within PLAUSIBLE of the best.
constexpr int CROWD = 32, SHORTEST_MEMORY = 8, LONGEST_MEMORY = 46;
constexpr double PLAUSIBLE = 7;
// For so many candidates, hypotheses also stay apart if they differ in the size of an event.
constexpr int SIZE_MEMORY = 6;

// Column i of the lower triangle holds the rows from i to last[i].
struct Normal {
  int count;
  const int* last;
  const int64_t* start;
  double *cells, *pull;

  double& at(int row, int column) const { return cells[start[column] + row - column]; }

  // Afterwards x_j, given the earlier x_i, has the mean pull[j] - sum(at(j, i) x_i) and the variance at(j, j).
  bool factor_backwards() {
    std::vector<std::vector<int>> ending(count);
    for (int i = 0; i < count; i++) ending[last[i]].push_back(i);
    std::vector<int> live;
    std::vector<double> row;
    for (int j = count - 1; j >= 0; j--) {
      const size_t old = live.size();
      live.insert(live.end(), ending[j].begin(), ending[j].end());
      std::inplace_merge(live.begin(), live.begin() + old, live.end());
      live.pop_back();
      const double precision = at(j, j);
      if (!(precision > 0)) return false;
      row.resize(live.size());
      for (size_t a = 0; a < live.size(); a++) row[a] = at(j, live[a]);
      for (size_t a = 0; a < live.size(); a++) {
        if (row[a] == 0) continue;
        const double slope = at(j, live[a]) = row[a] / precision;
        double* column = &at(0, live[a]);
        for (size_t b = a; b < live.size(); b++) column[live[b]] -= slope * row[b];
        pull[live[a]] -= slope * pull[j];
      }
      pull[j] /= precision;
      at(j, j) = 1 / precision;
    }
    return true;
  }
};

struct Candidates {
  int count;
  const int* variable;
  const int* previous;      // the variable before it on its track, or -1
  const double* sd;         // (candidate, size); the last size is that of the wide prior
  const double* log_prior;  // (candidate, regime of the previous, move)
};

// A normal distribution of the variables that later ones depend on, less the offsets that are 0.
struct Hypothesis {
  double log_mass = 0;
  uint64_t events = 0, moves = 0;  // 1 and 3 bits for each recent candidate
  std::vector<int> variables, regimes;
  std::vector<double> mean, covariance;
  // Of the next variable.
  std::vector<double> cross;
  double next_mean = 0, next_variance = 0;

  void predict(const Normal& normal, int j) {
    const size_t n = variables.size();
    cross.assign(n, 0);
    next_mean = normal.pull[j];
    for (size_t a = 0; a < n; a++) {
      const double slope = -normal.at(j, variables[a]);
      if (slope == 0) continue;
      next_mean += slope * mean[a];
      for (size_t b = 0; b < n; b++) cross[b] += slope * covariance[a * n + b];
    }
    double explained = 0;
    for (size_t a = 0; a < n; a++) explained -= normal.at(j, variables[a]) * cross[a];
    next_variance = normal.at(j, j) + std::max(explained, 0.0);
  }

  int place_of(int variable) const {
    const auto found = std::lower_bound(variables.begin(), variables.end(), variable);
    return found != variables.end() && *found == variable ? found - variables.begin() : -1;
  }

  // Of two of the variables, where the place `variables.size()` is that of the next one.
  double between(size_t a, size_t b) const {
    const size_t n = variables.size();
    return a < n ? (b < n ? covariance[a * n + b] : cross[a]) : (b < n ? cross[b] : next_variance);
  }

  double variance_of_difference(int place) const {
    return std::max(next_variance - 2 * cross[place] + between(place, place), 1e-300);
  }
};

// A move observes that the next variable, less the one at `place` if any, is 0. `gain` is 1 / its variance.
struct Branch {
  int parent, move, regime, place;
  double log_mass, gain;
};

struct Edge {
  uint8_t from, to, regime, move;
  float share;  // of the mass of `to`
};

class Filter {
 public:
  std::vector<std::vector<Edge>> lattice;  // by candidate, sorted by `to`
  std::vector<Hypothesis> beam{1};
  int alive = 1;

  bool run(const Normal& normal, const Candidates& candidates) {
    beam.resize(WIDTH), next.resize(WIDTH);
    for (int j = 0, k = 0; j < normal.count; j++) {
      for (int h = 0; h < alive; h++) beam[h].predict(normal, j);
      if (k < candidates.count && candidates.variable[k] == j) {
        branch(candidates, k++);
        if (branches.empty()) return false;
        merge(normal, j);
      } else {
        for (int h = 0; h < alive; h++) grow(normal, j, {h, 1, CALM, -1, beam[h].log_mass, 0}, false, next[h]);
      }
      beam.swap(next);
    }
    return true;
  }

 private:
  std::vector<Hypothesis> next;
  std::vector<Branch> branches;
  std::vector<std::pair<uint64_t, int>> keyed;
  std::vector<int> kept;
  std::vector<double> along;
  int memory = LONGEST_MEMORY;

  void branch(const Candidates& candidates, int k) {
    const double* sd = candidates.sd + k * SIZES;
    const double wide = sd[SIZES - 1], log_wide = std::log(wide);
    double narrowing[SIZES], added[SIZES];
    for (int s = 0; s < SIZES; s++) narrowing[s] = std::log(wide / sd[s]), added[s] = 1 / (sd[s] * sd[s]) - 1 / (wide * wide);
    branches.clear();
    double best = -INFINITY;
    for (int h = 0; h < alive; h++) {
      const Hypothesis& own = beam[h];
      const int place = own.place_of(candidates.previous[k]), regime = place < 0 ? CALM : own.regimes[place];
      const double* prior = candidates.log_prior + ((int64_t)k * REGIMES + regime) * MOVES;
      const double m = own.next_mean, v = own.next_variance;
      auto add = [&](int move, double log_ratio, double gain) {
        const double log_mass = own.log_mass + prior[move] + log_ratio;
        if (!(log_mass > best - HOPELESS)) return;
        best = std::max(best, log_mass);
        branches.push_back({h, move, regime, move == SHARED ? place : -1, log_mass, gain});
      };
      add(CALM, log_wide - (m * m / v + std::log(v)) / 2, 1 / v);
      for (int s = 0; s < SIZES; s++) {
        const double gain = added[s] / (1 + added[s] * v);
        add(1 + s, narrowing[s] - (m * m * gain + std::log(1 + added[s] * v)) / 2, gain);
      }
      if (place >= 0) {
        const double gap = m - own.mean[place], spread = own.variance_of_difference(place);
        const double offset = (m - (v - own.cross[place]) * gap / spread) / wide;
        add(SHARED, log_wide + (offset * offset - gap * gap / spread - std::log(spread)) / 2, 1 / spread);
      }
    }
    auto hopeless = [&](const Branch& own) { return own.log_mass < best - HOPELESS; };
    branches.erase(std::remove_if(branches.begin(), branches.end(), hopeless), branches.end());
  }

  uint64_t key_of(const Branch& own) const {
    const Hypothesis& parent = beam[own.parent];
    const uint64_t events = (parent.events << 1 | (own.move != CALM)) & ((1ull << memory) - 1);
    return events << 3 * SIZE_MEMORY | ((parent.moves << 3 | own.move) & ((1ull << 3 * SIZE_MEMORY) - 1));
  }

  void choose_memory(double best) {
    std::vector<uint64_t> keys;
    for (memory = std::min(memory + 1, LONGEST_MEMORY); memory > SHORTEST_MEMORY; memory--) {
      keys.clear();
      for (const Branch& own : branches)
        if (own.log_mass > best - PLAUSIBLE) keys.push_back(key_of(own));
      std::sort(keys.begin(), keys.end());
      if (std::unique(keys.begin(), keys.end()) - keys.begin() <= CROWD) return;
    }
  }

  // The likeliest branch of each key gives the merged hypothesis its distribution.
  void merge(const Normal& normal, int j) {
    struct Node { int first, end, leader; double mass; };
    double best = -INFINITY;
    for (const Branch& own : branches) best = std::max(best, own.log_mass);
    choose_memory(best);
    keyed.clear();
    for (size_t b = 0; b < branches.size(); b++) keyed.push_back({key_of(branches[b]), b});
    std::sort(keyed.begin(), keyed.end());
    std::vector<Node> nodes;
    std::vector<double> masses(keyed.size());
    for (int b = 0; b < (int)keyed.size(); b++) {
      if (b == 0 || keyed[b].first != keyed[b - 1].first) nodes.push_back({b, b, b, 0});
      Node& node = nodes.back();
      node.end++, node.mass += masses[b] = std::exp(branches[keyed[b].second].log_mass - best);
      if (masses[b] > masses[node.leader]) node.leader = b;
    }
    if ((int)nodes.size() > WIDTH) {
      std::nth_element(nodes.begin(), nodes.begin() + WIDTH, nodes.end(), [](auto& a, auto& b) { return a.mass > b.mass; });
      nodes.resize(WIDTH);
      std::sort(nodes.begin(), nodes.end(), [](auto& a, auto& b) { return a.first < b.first; });
    }
    alive = nodes.size();
    std::vector<Edge>& edges = lattice.emplace_back();
    for (int h = 0; h < alive; h++) {
      const Node& node = nodes[h];
      for (int b = node.first; b < node.end; b++) {
        const Branch& own = branches[keyed[b].second];
        edges.push_back({(uint8_t)own.parent, (uint8_t)h, (uint8_t)own.regime, (uint8_t)own.move, float(masses[b] / node.mass)});
      }
      Branch leader = branches[keyed[node.leader].second];
      leader.log_mass = best + std::log(node.mass);
      grow(normal, j, leader, true, next[h]);
    }
    edges.shrink_to_fit();
  }

  void grow(const Normal& normal, int j, const Branch& own, bool is_offset, Hypothesis& child) {
    const Hypothesis& parent = beam[own.parent];
    const int n = parent.variables.size();
    kept.clear();
    for (int a = 0; a < n; a++)
      if (normal.last[parent.variables[a]] > j) kept.push_back(a);
    if (normal.last[j] > j && own.move != CALM) kept.push_back(n);
    const size_t size = kept.size();
    child.log_mass = own.log_mass;
    child.events = is_offset ? parent.events << 1 | (own.move != CALM) : parent.events;
    child.moves = is_offset ? parent.moves << 3 | own.move : parent.moves;
    child.variables.resize(size), child.regimes.resize(size), child.mean.resize(size), along.resize(size);
    child.covariance.resize(size * size);
    const double error = parent.next_mean - (own.place < 0 ? 0 : parent.mean[own.place]);
    for (size_t a = 0; a < size; a++) {
      const int from = kept[a];
      along[a] = parent.between(from, n) - (own.place < 0 ? 0 : parent.between(from, own.place));
      child.variables[a] = from < n ? parent.variables[from] : j;
      child.regimes[a] = from < n ? parent.regimes[from] : own.move == SHARED ? own.regime : own.move;
      child.mean[a] = (from < n ? parent.mean[from] : parent.next_mean) - along[a] * own.gain * error;
      for (size_t b = 0; b <= a; b++)
        child.covariance[a * size + b] = child.covariance[b * size + a] =
            parent.between(from, kept[b]) - along[a] * own.gain * along[b];
    }
  }
};

double uniform_of(uint64_t seed) {
  for (int round = 0; round < 3; round++) seed = (seed ^ seed >> 29) * 0x9E3779B97F4A7C15ull + 1;
  return (seed >> 11) * 0x1p-53;
}

// Draws that stand at one node take its edges in their due proportions, so that few draws are enough.
void draw(const std::vector<std::vector<Edge>>& lattice, int count, uint8_t* moves) {
  const int64_t levels = lattice.size() - 1;
  std::vector<int> node(count, 0);
  std::vector<std::pair<double, int>> order(count);
  for (int64_t k = levels; k >= 0; k--) {
    for (int d = 0; d < count; d++) order[d] = {node[d] + uniform_of(k * count + d), d};
    std::sort(order.begin(), order.end());
    auto edge = lattice[k].begin();
    for (int first = 0, end = 0; first < count; first = end) {
      const int at = order[first].first;
      while (end < count && (int)order[end].first == at) end++;
      while (edge->to != at) ++edge;
      double reached = edge->share;
      for (int d = first; d < end; d++) {
        const double u = (d - first + uniform_of(~(k * WIDTH + at))) / (end - first);
        while (reached < u && edge + 1 != lattice[k].end() && edge[1].to == at) reached += (++edge)->share;
        node[order[d].second] = edge->from;
        if (k < levels) moves[order[d].second * levels + k] = edge->move;
      }
    }
  }
}

}  // namespace

extern "C" {

int robssm_factor(Normal* normal) { return normal->factor_backwards(); }

// Returns the log of the mean, under the wide priors, of the true prior over the wide one; NaN on failure.
// chances is (candidate, regime, move). The first row of moves is the leading explanation, the rest are draws.
double robssm_weigh(const Normal* normal, const Candidates* candidates, int draws, double* chances, uint8_t* moves) {
  Filter filter;
  if (!filter.run(*normal, *candidates)) return NAN;
  double best = -INFINITY, total = 0;
  for (int h = 0; h < filter.alive; h++) best = std::max(best, filter.beam[h].log_mass);
  for (int h = 0; h < filter.alive; h++) total += std::exp(filter.beam[h].log_mass - best);
  std::vector<Edge>& ends = filter.lattice.emplace_back();
  for (int h = 0; h < filter.alive; h++) ends.push_back({(uint8_t)h, 0, 0, 0, float(std::exp(filter.beam[h].log_mass - best) / total)});

  std::vector<double> mass(WIDTH, 0), earlier(WIDTH);
  mass[0] = 1;
  for (int64_t k = candidates->count, node = 0; k >= 0; k--) {
    std::fill(earlier.begin(), earlier.end(), 0);
    const Edge* leading = nullptr;
    for (const Edge& edge : filter.lattice[k]) {
      earlier[edge.from] += mass[edge.to] * edge.share;
      if (k < candidates->count) chances[(k * REGIMES + edge.regime) * MOVES + edge.move] += mass[edge.to] * edge.share;
      if (edge.to == node && (!leading || edge.share > leading->share)) leading = &edge;
    }
    if (k < candidates->count) moves[k] = leading->move;
    node = leading->from;
    mass.swap(earlier);
  }
  draw(filter.lattice, draws, moves + candidates->count);
  return best + std::log(total);
}
}
