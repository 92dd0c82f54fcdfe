#include "attack/counting_oracle.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "data/image/pixels.hpp"
#include "sparse.hpp"

namespace r2b2 {
namespace {

/// Replaces each hidden score by the most that it could be, given those that are shown.
void hide_all_but(int shown, std::vector<float>& scores) {
  if (shown >= std::ssize(scores)) {
    return;
  }
  std::vector<int> order(scores.size());
  std::generate(order.begin(), order.end(), [next = 0]() mutable { return next++; });
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return scores[a] > scores[b]; });
  double rest = 0;
  std::for_each(order.begin() + shown, order.end(),
                [&](int i) { rest += std::exp(double{scores[i]}); });
  const float bound =
      std::min(static_cast<float>(std::log(rest + 1e-300)), scores[order[shown - 1]]);
  std::for_each(order.begin() + shown, order.end(), [&](int i) { scores[i] = bound; });
}

}  // namespace

bool meets_goal(const AttackTask& task, const Answer& answer) {
  return !answer.rejected() &&
         (task.target ? answer.label() == *task.target : answer.label() != task.label);
}

double trailing_margin(const AttackTask& task, const Answer& answer) {
  return task.target ? -answer.margin(*task.target) : answer.margin(task.label);
}

Reply reply_to(const AttackTask& task, Answer answer) {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  if (answer.rejected()) {
    return {-1, false, kInfinity, kInfinity};
  }
  Reply reply{answer.label(), meets_goal(task, answer)};
  const int subject = task.target.value_or(task.label);
  const bool shows_runner_up = task.threat.access != Access::kLabel &&
                               (task.threat.access != Access::kTopK || task.threat.top_k > 1);
  if (shows_runner_up || reply.label != subject) {
    reply.rival = answer.rival(subject);
  }
  if (task.threat.access == Access::kLabel) {
    reply.margin = reply.loss = reply.adversarial ? -1 : 1;
    return reply;
  }
  if (task.threat.access == Access::kTopK) {
    hide_all_but(task.threat.top_k, answer.log_probabilities);
  }
  const double sign = task.target ? -1 : 1;
  reply.margin = sign * answer.margin(subject);
  // -log(1 + sum of the others' odds) keeps its precision where the probability rounds to 1.
  const double own = answer.log_probabilities[subject];
  double others = 0;
  for (int i = 0; i < std::ssize(answer.log_probabilities); ++i) {
    others += i == subject ? 0 : std::exp(std::min(answer.log_probabilities[i] - own, 700.0));
  }
  reply.loss = -sign * std::log1p(others);
  return reply;
}

CountingOracle::CountingOracle(Classifier& classifier, AttackTask task, Monitor monitor)
    : classifier_(classifier), task_(std::move(task)), monitor_(std::move(monitor)) {}

void CountingOracle::run(const Attack& attack, Rng rng) {
  try {
    attack(*this, rng);
  } catch (const Finished&) {
    return;
  }
}

bool CountingOracle::in_ball(const Image& image) const {
  constexpr double kFloatRounding = 2e-7;
  return task_.distance(image) <= task_.threat.epsilon + kFloatRounding;
}

Image CountingOracle::quantized(const Image& image) const {
  Image rounded = from_bytes(image.shape, to_bytes(image));
  if (counts_pixels(task_.threat.norm)) {
    // Untouched values stay unrounded: if the original has more than 8 bits, rounding would make
    // them count as changed pixels.
    for (std::size_t i = 0; i < image.pixels.size(); ++i) {
      if (image.pixels[i] == task_.original.pixels[i]) {
        rounded.pixels[i] = image.pixels[i];
      }
    }
    return rounded;
  }
  if (!in_ball(image) || in_ball(rounded)) {
    return rounded;
  }
  // Rounding moved the image out of the ball. Values that were rounded outward go one level back.
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    const float center = task_.original.pixels[i];
    const float offset = rounded.pixels[i] - center;
    const double limit = task_.threat.norm == Norm::kLinf ? task_.threat.epsilon
                                                          : std::abs(image.pixels[i] - center);
    if (std::abs(offset) > limit + 1e-7) {
      rounded.pixels[i] -= std::copysign(1.0F / 255, offset);
    }
  }
  return from_bytes(image.shape, to_bytes(rounded));
}

Reply CountingOracle::query(const Image& image) {
  if (adversarial_ || queries_left() <= 0 || queries_ >= most_queries_) {
    throw Finished();
  }
  monitor_.check_stop();
  // Most queries can be sent as they are, which saves a copy.
  std::optional<Image> mended;
  if (task_.threat.quantize) {
    mended = quantized(clamp_to_unit(image));
  } else if (!is_in_unit_range(image)) {
    mended = clamp_to_unit(image);
  }
  const Image& sent = mended ? *mended : image;
  ++queries_;
  Answer answer = classifier_.classify(sent);
  rejections_ += answer.rejected() ? 1 : 0;
  detected_ = detected_ || answer.suspicious;
  if (!answer.rejected() && trailing_margin(task_, answer) < least_margin_ && in_ball(sent)) {
    least_margin_ = trailing_margin(task_, answer);
  }
  if (meets_goal(task_, answer) && in_ball(sent)) {
    adversarial_ = sent;
    adversarial_label_ = answer.label();
    throw Finished();
  }
  return reply_to(task_, std::move(answer));
}

}  // namespace r2b2
