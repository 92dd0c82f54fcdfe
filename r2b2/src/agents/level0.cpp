#include "r2b2/src/agents/level0.hpp"

#include <fmt/core.h>

#include "r2b2/autoencoder.hpp"
#include "r2b2/error.hpp"
#include "r2b2/src/agents/mixture.hpp"
#include "r2b2/src/agents/observations.hpp"
#include "r2b2/src/gp/bayesian_optimizer.hpp"
#include "r2b2/src/gp/gaussian_process.hpp"
#include "r2b2/src/gp/sample_path.hpp"

namespace r2b2 {
namespace {

/// The authors' step size for both learners.
constexpr double kLearningRate = 0.1;

/// A finite space as it is, and a box as a grid of 100 points a side.
ActionSpace discretized(const ActionSpace& space) {
  constexpr int kSide = 100;
  if (space.is_finite()) {
    return space;
  }
  if (space.dimension() > 2) {
    throw InputError(
        fmt::format("gp-mw and exp3 keep a weight for each point of a grid, which "
                    "limits them to 2 dimensions, and these actions have {}. Use "
                    "level0 random.",
                    space.dimension()));
  }
  std::vector<Action> points;
  for (int row = 0; row < (space.dimension() == 1 ? 1 : kSide); ++row) {
    for (int column = 0; column < kSide; ++column) {
      points.push_back(from_unit(space, Eigen::Vector2d(column, row) / (kSide - 1)));
    }
  }
  return ActionSpace::finite(std::move(points));
}

class RandomSearch : public Agent {
 public:
  RandomSearch(const Seat& seat, Rng /*rng*/) : space_(seat.space()) {}

  Action choose(const History& /*history*/, Rng& rng) override { return space_.sample(rng); }

  Mixture forecast(const History& history, int samples, Rng& rng) override {
    return space_.is_finite() ? uniform_mixture(space_.points())
                              : Agent::forecast(history, samples, rng);
  }

 private:
  const ActionSpace& space_;
};

/// Plays each action of a grid in proportion to the exponential of its summed, estimated payoff.
class ExponentialWeights : public Agent {
 public:
  ExponentialWeights(const Seat& seat, double exploration)
      : grid_(discretized(seat.space())),
        exploration_(exploration),
        scores_(grid_.points().size()),
        strategy_(uniform_mixture(grid_.points())) {}

  Action choose(const History& /*history*/, Rng& rng) final {
    return strategy_.actions[draw_indices(strategy_.weights, 1, rng).front()];
  }

  Mixture forecast(const History& /*history*/, int /*samples*/, Rng& /*rng*/) final {
    return strategy_;
  }

  void observe(const History& history) final {
    const std::vector<double> payoffs = estimate_payoffs(history, strategy_);
    for (std::size_t i = 0; i < scores_.size(); ++i) {
      scores_[i] += kLearningRate * payoffs[i];
    }
    strategy_.weights = softmax(scores_);
    for (double& weight : strategy_.weights) {
      weight = std::lerp(weight, 1 / static_cast<double>(scores_.size()), exploration_);
    }
  }

 protected:
  [[nodiscard]] const ActionSpace& grid() const { return grid_; }

 private:
  /// What each action would have earned in the last round.
  virtual std::vector<double> estimate_payoffs(const History& history, const Mixture& strategy) = 0;

  ActionSpace grid_;
  double exploration_;
  std::vector<double> scores_;
  Mixture strategy_;
};

/// GP-MW (Sessa et al. 2019): the estimate is the upper confidence bound.
class GpMw : public ExponentialWeights {
 public:
  GpMw(const Seat& seat, Rng /*rng*/) : ExponentialWeights(seat, 0), seat_(seat) {}

 private:
  std::vector<double> estimate_payoffs(const History& history, const Mixture& strategy) override {
    return seat_.model.hindsight_bounds(history, seat_.player, strategy.actions,
                                        seat_.beta(history, false));
  }

  Seat seat_;
};

/// EXP3 for adversarial linear bandits, on five random Fourier features of the own action.
class Exp3 : public ExponentialWeights {
 public:
  Exp3(const Seat& seat, Rng rng)
      : ExponentialWeights(seat, 0.1),
        seat_(seat),
        features_of_(Kernel::isotropic(KernelFamily::kSquaredExponential,
                                       {seat.space().dimension()}, seat.options.gp.length_scale),
                     5, rng),
        features_(features_of_(to_unit(seat.space(), grid().points()))) {}

 private:
  std::vector<double> estimate_payoffs(const History& history, const Mixture& strategy) override {
    const Eigen::Map<const Vector> weights(strategy.weights.data(), features_.cols());
    Matrix design = features_ * weights.asDiagonal() * features_.transpose();
    design.diagonal().array() += 1e-9;
    const Matrix inverse = inverse_cholesky(design);
    const Round& last = history.back();
    const Vector played = features_of_(to_unit(seat_.space(), {last.actions[seat_.player]}));
    const Vector slope = inverse.transpose() * (inverse * played) * last.payoffs[seat_.player];
    const Vector payoffs = features_.transpose() * slope;
    return {payoffs.begin(), payoffs.end()};
  }

  Seat seat_;
  FourierFeatures features_of_;
  Matrix features_;
};

/// Plain Bayesian optimization of the own action, as if the others did nothing.
class LoneOptimizer : public Agent {
 public:
  explicit LoneOptimizer(const Seat& seat)
      : seat_(seat), optimizer_(0, seat.space().dimension(), seat.options.gp.capacity) {
    if (seat.space().is_finite()) {
      throw InputError("gp-ucb and thompson search a box, and these actions are a finite set");
    }
  }

  void observe(const History& history) final {
    const Vector point = to_unit(seat_.space(), {history.back().actions[seat_.player]});
    const Vector latent = (2 * point.array() - 1) * kLatentActionBound;
    optimizer_.observe({{}, {latent.begin(), latent.end()}, history.back().payoffs[seat_.player]});
  }

 protected:
  BayesianOptimizer& optimizer() { return optimizer_; }

  [[nodiscard]] Action in_space(const Action& latent) const {
    const Eigen::Map<const Vector> action(latent.data(), std::ssize(latent));
    return from_unit(seat_.space(), (action.array() / kLatentActionBound + 1) / 2);
  }

 private:
  Seat seat_;
  BayesianOptimizer optimizer_;
};

/// A pure strategy: whoever simulates it finds its action.
class GpUcb : public LoneOptimizer {
 public:
  GpUcb(const Seat& seat, Rng rng) : LoneOptimizer(seat), stream_(rng) {}

  Action choose(const History& history, Rng& /*rng*/) override {
    Rng rng = stream_.split(history.size());
    return in_space(optimizer().upper_confidence({}, rng));
  }

  Mixture forecast(const History& history, int /*samples*/, Rng& rng) override {
    return certainly(choose(history, rng));
  }

 private:
  Rng stream_;
};

class Thompson : public LoneOptimizer {
 public:
  Thompson(const Seat& seat, Rng /*rng*/) : LoneOptimizer(seat) {}

  Action choose(const History& /*history*/, Rng& rng) override {
    return in_space(optimizer().thompson(rng));
  }

  Mixture forecast(const History& history, int samples, Rng& rng) override {
    constexpr int kMostDraws = 16;  // Each is a search of its own.
    return Agent::forecast(history, std::min(samples, kMostDraws), rng);
  }
};

template <class Strategy>
std::unique_ptr<Agent> make(const Seat& seat, Rng rng) {
  return std::make_unique<Strategy>(seat, rng);
}

}  // namespace

const std::vector<Level0Entry>& level0_table() {
  static const std::vector<Level0Entry> table = {{"random", make<RandomSearch>},
                                                 {"gp-mw", make<GpMw>},
                                                 {"exp3", make<Exp3>},
                                                 {"gp-ucb", make<GpUcb>},
                                                 {"thompson", make<Thompson>}};
  return table;
}

}  // namespace r2b2
