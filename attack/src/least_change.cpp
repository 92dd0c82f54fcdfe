#include "attack/least_change.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <numbers>
#include <numeric>
#include <utility>

#include "attack/counting_oracle.hpp"
#include "data/image/pixels.hpp"
#include "gradient/copy.hpp"
#include "gradient/projection.hpp"
#include "gradient/white_box.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

constexpr double kFarthest = std::numeric_limits<double>::infinity();

/// The image as the model gets it: clamped to [0, 1], and under `quantize` rounded to 8 bits.
Image as_sent(const AttackTask& task, Image image) {
  image = clamp_to_unit(std::move(image));
  return task.threat.quantize ? from_bytes(image.shape, to_bytes(image)) : image;
}

/// After FMN (Pintor et al. 2021): gradient steps inside a ball that shrinks while the point is
/// adversarial, and grows while it is not. As in FAB, each run aims at one class, and the ball
/// follows the distance to the linearized boundary.
class NearestBoundary {
 public:
  NearestBoundary(const AttackTask& task, const GradientSearch& search, const Monitor& monitor)
      : task_(task), search_(search), monitor_(monitor), ball_(task) {}

  /// The nearest adversarial point that was seen, or else the last point.
  Image seek() {
    constexpr int kMostRivals = 9;
    constexpr int kFewestSteps = 20;
    // By default the passes take a million input values in all, but a photograph still gets 50.
    const int passes =
        search_.passes.value_or(std::clamp(1'000'000 / task_.original.shape.size(), 50, 1500));
    std::multimap<double, std::pair<int, Image>> by_distance;
    for (const int rival : likeliest_rivals(kMostRivals)) {
      const Reading reading = read(task_.original, rival);
      Image start = add_scaled(task_.original, kInside,
                               shortest_step(task_.original, reading.gradient,
                                             std::max(-reading.loss, 0.0), task_.threat.norm));
      const double distance = task_.distance(start);
      by_distance.emplace(distance, std::pair(rival, std::move(start)));
    }
    const int left = passes - static_cast<int>(by_distance.size());
    const int runs = std::clamp(left / kFewestSteps, 1, std::max<int>(std::ssize(by_distance), 1));
    auto next = by_distance.begin();
    for (int run = 0; run < runs && next != by_distance.end(); ++run, ++next) {
      approach(next->second.first, next->second.second, left / runs);
    }
    return best_.pixels.empty() ? last_ : best_;
  }

 private:
  /// Steps aim this far past the boundary.
  static constexpr double kInside = 1.002;

  [[nodiscard]] std::vector<int> likeliest_rivals(int most) const {
    if (task_.target) {
      return {*task_.target};
    }
    const std::vector<float> z =
        answers_of_a_pass(search_.copy, {&task_.original, 1}).front().log_probabilities;
    std::vector<int> order(z.size());
    std::iota(order.begin(), order.end(), 0);
    std::erase(order, task_.label);
    std::ranges::stable_sort(order, std::greater<>(), [&](int each) { return z[each]; });
    order.resize(std::min<std::size_t>(most, order.size()));
    return order;
  }

  [[nodiscard]] Reading read(const Image& point, int rival) const {
    monitor_.check_stop();
    LossValue loss;
    const auto slope = [&](std::size_t /*index*/, const Answer& answer) {
      loss = loss_at({Loss::kMargin, rival}, task_, answer);
      return loss.slope;
    };
    Gradient found = std::move(search_.copy.gradients({&point, 1}, slope).front());
    return {loss.value, trailing_margin(task_, found.answer), std::move(found.by_pixel)};
  }

  /// The derivative of the loss with respect to the ball's radius, kept above 0 for division.
  [[nodiscard]] double slope_by_radius(const Image& point, const Image& gradient) const {
    const Image direction = task_.threat.norm == Norm::kL1
                                ? add_scaled(Image(point.shape), 1 / ball_.threat.epsilon,
                                             difference(point, task_.original))
                                : unit_step(task_, gradient);
    return std::max(dot(gradient, direction), 1e-30);
  }

  /// Each step's length and the ball's change shrink along a cosine.
  void approach(int rival, Image point, int steps) {
    // A zero gradient gives no estimate of the boundary, and would leave the radius at 0.
    constexpr double kLeastRadius = 1e-7;
    // In L1 a step moves so many values for each unit of the radius.
    constexpr double kL1Spread = 8;
    double& radius = ball_.threat.epsilon;
    radius = std::clamp(task_.distance(point), kLeastRadius, std::max(nearest_, kLeastRadius));
    point = ball_.project(std::move(point));
    Image momentum(point.shape);
    for (int step = 0; step < steps; ++step) {
      const double pace = (1 + std::cos(std::numbers::pi * step / steps)) / 2;
      const Reading reading = read(point, rival);
      const bool fools =
          search_.copy_is_exact ? reading.margin < 0 : meets_goal(task_, search_.real(point));
      if (fools && task_.distance(point) < nearest_) {
        nearest_ = task_.distance(point);
        best_ = point;
      }
      const double most = 0.01 + 0.2 * pace;
      double wanted = fools ? 0 : kFarthest;
      if (search_.copy_is_exact) {
        wanted = kInside * radius - reading.loss / slope_by_radius(point, reading.gradient);
      }
      radius = std::min(std::clamp(wanted, radius * (1 - most), radius * (1 + 2 * most)),
                        nearest_ / kInside);
      momentum = add_scaled(unit_length(reading.gradient), 0.5, momentum);
      const Image direction = task_.threat.norm == Norm::kL1
                                  ? sparse_signs(momentum, static_cast<int>(kL1Spread * radius))
                                  : unit_step(task_, momentum);
      point = add_scaled(std::move(point), (0.02 + 0.98 * pace) * radius, direction);
      point = ball_.project(std::move(point));
    }
    last_ = std::move(point);
  }

  const AttackTask& task_;
  const GradientSearch& search_;
  const Monitor& monitor_;
  AttackTask ball_;
  Image best_;
  Image last_;
  double nearest_ = kFarthest;
};

/// Walks the ray from the original through `point` to the real model's boundary.
std::optional<double> confirm_along(const AttackTask& task, const Image& point,
                                    const std::function<Answer(const Image&)>& real) {
  constexpr double kPrecision = 0.002;
  constexpr double kLongest = 1e4;
  const Image ray = difference(point, task.original);
  std::optional<double> least;
  const auto fools_at = [&](double scale) {
    const Image sent = as_sent(task, add_scaled(task.original, scale, ray));
    const bool fools = meets_goal(task, real(sent));
    if (fools) {
      least = std::min(least.value_or(kFarthest), task.distance(sent));
    }
    return fools;
  };
  // Growing steps bracket the boundary, and bisection then narrows the bracket.
  double low = 1;
  double high = 1;
  const bool is_inside = fools_at(1);
  for (double step = kPrecision;; step = std::min(4 * step, 1.0)) {
    if (high > kLongest || low < 1 / kLongest) {
      return least;
    }
    if (is_inside) {
      high = std::exchange(low, low / (1 + step));
    } else {
      low = std::exchange(high, high * (1 + step));
    }
    if (fools_at(is_inside ? low : high) != is_inside) {
      break;
    }
  }
  while (high > low * (1 + 2 * kPrecision)) {
    const double middle = (low + high) / 2;
    (fools_at(middle) ? high : low) = middle;
  }
  return least;
}

/// Notes the nearest query that meets the goal.
class NearestQuery : public OracleAdapter {
 public:
  using OracleAdapter::OracleAdapter;

  Reply query(const Image& image) override {
    const Image sent = as_sent(task(), image);
    const Reply reply = send(sent);
    if (reply.adversarial) {
      least = std::min(least.value_or(kFarthest), task().distance(sent));
    }
    return reply;
  }

  std::optional<double> least;
};

}  // namespace

bool can_seek_least_change(const Threat& threat, bool has_gradients) {
  return threat.norm == Norm::kL1 ? has_gradients && threat.access == Access::kGradients
                                  : !counts_pixels(threat.norm);
}

std::optional<double> least_change_by_gradients(const AttackTask& task,
                                                const GradientSearch& search,
                                                const Monitor& monitor) {
  const Image point = NearestBoundary(task, search, monitor).seek();
  return point.pixels.empty() ? std::nullopt : confirm_along(task, point, search.real);
}

std::optional<double> least_change_by_labels(AttackTask task, Classifier& model,
                                             const AttackResources& resources, Rng rng,
                                             const Monitor& monitor) {
  // These attacks approach the original until they are within epsilon. With epsilon 0 they keep
  // approaching for the whole budget.
  task.threat.epsilon = 0;
  const char* name = task.threat.norm == Norm::kL2 ? "cgba" : (task.target ? "rays" : "adba");
  CountingOracle counting(model, std::move(task), monitor);
  NearestQuery nearest(counting);
  const Attack attack = make_attack(Spec::parse(name), resources);
  counting.run([&](Oracle& /*oracle*/, Rng& own) { attack(nearest, own); }, rng);
  return counting.adversarial() ? std::optional(0.0) : nearest.least;
}

}  // namespace r2b2
