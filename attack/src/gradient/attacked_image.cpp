#include "gradient/attacked_image.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numeric>

#include "attack/counting_oracle.hpp"
#include "data/image/pixels.hpp"

namespace r2b2 {

AttackedImage::AttackedImage(const BatchMember& member, const Answer& clean)
    : oracle_(member.oracle), rng_(member.rng), clean_(clean), best_{task().original} {}

std::vector<int> AttackedImage::targets(int most) const {
  if (task().target) {
    return {*task().target};
  }
  const std::vector<float>& z = clean_.log_probabilities;
  std::vector<int> order(z.size());
  std::iota(order.begin(), order.end(), 0);
  std::erase(order, task().label);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return z[a] > z[b]; });
  order.resize(std::min<std::size_t>(most, order.size()));
  return order;
}

void AttackedImage::count_pass(const Image& gradient) {
  ++passes_;
  const auto is_zero = [](float value) { return value == 0; };
  flat_passes_ += std::all_of(gradient.pixels.begin(), gradient.pixels.end(), is_zero) ? 1 : 0;
}

GradientNotes AttackedImage::notes() const {
  // What `Answer::from_logits` makes of a probability of 0.
  const float of_zero =
      Answer::from_logits(std::array{0.0F, -std::numeric_limits<float>::infinity()})
          .log_probabilities[1];
  return {.passes = passes_,
          .flat = 2 * flat_passes_ > passes_,
          .saturated = clean_.log_probabilities[clean_.rival(task().label)] == of_zero,
          .found_by_square = found_by_square};
}

void AttackedImage::offer(const Image& point, double margin, bool fools) {
  if (margin < best_.margin) {
    best_ = {point, margin};
  }
  if (!fools) {
    return;
  }
  if (margin < pending_.margin) {
    pending_ = {point, margin};
  }
  // Sends after the 1st, 2nd, 4th, ... point that fools the copy. If the real model differs from
  // the copy, this backoff saves queries for later rounds.
  if (std::has_single_bit(static_cast<unsigned>(++fooling_offers_))) {
    send_pending();
  }
}

void AttackedImage::end_round() {
  send_pending();
  pending_ = {};
  fooling_offers_ = 0;
}

void AttackedImage::conclude(bool repeat) {
  while (standing_ && (repeat || !best_.sent)) {
    send(best_);
  }
}

void AttackedImage::send_pending() {
  // Once a sent point has failed on the real model, the last query is saved for the best point.
  const bool kept = refused_ && oracle_->queries_left() == 1;
  if (standing_ && !kept && !pending_.sent && !pending_.point.pixels.empty()) {
    send(pending_);
    best_.sent = best_.sent || best_.point == pending_.point;
  }
}

void AttackedImage::send(Candidate& candidate) {
  candidate.sent = true;
  try {
    oracle_->query(candidate.point);
    refused_ = true;
    standing_ = oracle_->queries_left() > 0;
  } catch (const Oracle::Finished&) {
    standing_ = false;
  }
}

bool is_in_ball(const AttackTask& task, const Image& point) {
  constexpr double kRounding = 1e-7;
  return task.distance(point) <= task.threat.epsilon + kRounding;
}

Image as_sendable(const AttackTask& task, const Image& point) {
  if (!task.threat.quantize) {
    return point;
  }
  const auto rounded = [](const Image& image) { return from_bytes(image.shape, to_bytes(image)); };
  Image nearest = rounded(point);
  if (task.threat.norm == Norm::kLinf) {
    for (std::size_t i = 0; i < nearest.pixels.size(); ++i) {
      const float offset = nearest.pixels[i] - task.original.pixels[i];
      if (std::abs(offset) > task.threat.epsilon + 1e-7) {
        nearest.pixels[i] -= std::copysign(1.0F / 255, offset);
      }
    }
    return rounded(nearest);
  }
  if (is_in_ball(task, nearest)) {
    return nearest;
  }
  // Bisects for the largest share of the perturbation that is still in the ball after rounding.
  const Image way = difference(point, task.original);
  nearest = rounded(task.original);
  double share = 0;
  for (int halvings = 1; halvings <= 10; ++halvings) {
    const double longer = share + std::ldexp(1, -halvings);
    if (Image next = rounded(add_scaled(task.original, longer, way)); is_in_ball(task, next)) {
      nearest = std::move(next);
      share = longer;
    }
  }
  return nearest;
}

}  // namespace r2b2
