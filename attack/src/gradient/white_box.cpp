#include "gradient/white_box.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "attack/counting_oracle.hpp"
#include "data/image/pixels.hpp"
#include "gradient/copy.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// A point counts as found only this far past the boundary, in log-probability, so that it is still
/// wrong under another runtime's rounding. A nearer one is sent if the attack finds no better.
constexpr double kClearance = 1e-3;
/// Passes with more images are no faster on a CPU. Only a larger batch of images raises this limit.
constexpr std::size_t kImagesPerPass = 64;

Classifier& copy_in(const AttackResources& resources) {
  if (!resources.white_box) {
    throw InputError("a white-box attack needs a model with gradients");
  }
  return *resources.white_box;
}

/// The mean over the samples at one point.
Reading mean_reading(const AttackTask& task, std::span<Gradient> found,
                     std::span<const LossValue> losses) {
  if (found.size() == 1) {
    return {losses[0].value, trailing_margin(task, found[0].answer), std::move(found[0].by_pixel)};
  }
  double highest = losses[0].log_scale;
  for (const LossValue& loss : losses) {
    highest = std::max(highest, loss.log_scale);
  }
  const double share = 1.0 / static_cast<double>(found.size());
  Reading mean{.gradient = Image(task.original.shape)};
  for (std::size_t i = 0; i < found.size(); ++i) {
    mean.loss += share * losses[i].value;
    mean.margin += share * trailing_margin(task, found[i].answer);
    mean.gradient = add_scaled(std::move(mean.gradient),
                               share * std::exp(losses[i].log_scale - highest), found[i].by_pixel);
  }
  return mean;
}

}  // namespace

WhiteBox::WhiteBox(std::span<const BatchMember> members, const AttackResources& resources,
                   int samples, const Monitor& monitor)
    : copy_(copy_in(resources)),
      random_(resources.white_box_is_random),
      samples_(random_ ? samples : 1),
      monitor_(monitor) {
  std::vector<Image> originals;
  for (const BatchMember& member : members) {
    originals.push_back(member.oracle->task().original);
  }
  const std::vector<Answer> clean = answers_of_a_pass(copy_, originals);
  for (std::size_t i = 0; i < members.size(); ++i) {
    images_.emplace_back(members[i], clean[i]);
  }
}

bool WhiteBox::round(const std::function<void(AttackedImage&, Climbs&)>& plan) {
  std::vector<Running> running;
  for (AttackedImage& image : images_) {
    Climbs climbs;
    if (image.standing()) {
      plan(image, climbs);
    }
    for (std::unique_ptr<Climb>& climb : climbs) {
      running.push_back({&image, std::move(climb)});
    }
  }
  const bool any = !running.empty();
  const std::size_t together =
      std::max<std::size_t>(std::max(kImagesPerPass, images_.size()) / samples_, 1);
  while (!running.empty()) {
    for (std::size_t first = 0; first < running.size(); first += together) {
      monitor_.check_stop();
      step(std::span(running).subspan(first, std::min(together, running.size() - first)));
    }
    std::erase_if(running,
                  [](const Running& each) { return !each.climb || !each.image->standing(); });
  }
  for (AttackedImage& image : images_) {
    image.end_round();
  }
  return any;
}

void WhiteBox::step(std::span<Running> running) {
  std::vector<Image> points;
  std::vector<bool> inside;
  for (const auto& [image, climb] : running) {
    inside.push_back(is_in_ball(image->task(), climb->point()));
    // The model sees the point as it would be sent, perhaps rounded to 8 bits. That gradient is
    // then used for the unrounded point.
    points.insert(points.end(), samples_,
                  inside.back() ? as_sendable(image->task(), climb->point()) : climb->point());
  }
  std::vector<LossValue> losses(points.size());
  std::vector<Gradient> found = copy_.gradients(points, [&](std::size_t i, const Answer& answer) {
    const Running& each = running[i / samples_];
    losses[i] = loss_at(each.climb->aim(), each.image->task(), answer);
    return losses[i].slope;
  });
  for (std::size_t i = 0; i < running.size(); ++i) {
    const AttackTask& task = running[i].image->task();
    const std::span<Gradient> own = std::span(found).subspan(i * samples_, samples_);
    for (const Gradient& sample : own) {
      running[i].image->count_pass(sample.by_pixel);
    }
    Reading reading = mean_reading(task, own, std::span(losses).subspan(i * samples_, samples_));
    if (inside[i]) {
      const bool fools = std::any_of(own.begin(), own.end(), [&](const Gradient& sample) {
        return trailing_margin(task, sample.answer) < -kClearance;
      });
      running[i].image->offer(points[i * samples_], reading.margin, fools);
    }
    if (!running[i].climb->advance(std::move(reading))) {
      running[i].climb.reset();
    }
  }
}

void WhiteBox::for_each_target(
    int targets, int restarts,
    const std::function<std::unique_ptr<Climb>(AttackedImage&, int, int)>& make) {
  for (int rank = 0; rank < std::min(targets, copy_.classes() - 1); ++rank) {
    for (int restart = 0; restart < restarts; ++restart) {
      round([&](AttackedImage& image, Climbs& climbs) {
        if (const std::vector<int> classes = image.targets(targets); rank < std::ssize(classes)) {
          climbs.push_back(make(image, classes[rank], restart));
        }
      });
    }
  }
}

void GradientAttack::describe(Settings& settings) {
  settings.add("samples", samples_, "Gradients averaged in each step against a random model",
               {1, 1000});
}

void GradientAttack::run(Oracle& oracle, const AttackResources& resources, Rng& rng) const {
  const BatchMember alone{&oracle, rng};
  run_batch({&alone, 1}, resources, {});
}

std::vector<GradientNotes> GradientAttack::run_batch(std::span<const BatchMember> members,
                                                     const AttackResources& resources,
                                                     const Monitor& monitor) const {
  WhiteBox box(members, resources, samples_, monitor);
  attack(box);
  std::vector<GradientNotes> notes;
  for (AttackedImage& image : box.images()) {
    image.conclude(false);
    notes.push_back(image.notes());
  }
  return notes;
}

Image random_start(const AttackTask& task, Rng& rng, double scale) {
  if (task.threat.norm == Norm::kL2) {
    return moved_along(task, gaussian_noise(task.original.shape, rng), scale);
  }
  if (task.threat.norm == Norm::kL1) {
    const Image corner = l1_corner(task, rng);
    return add_scaled(task.original, scale, difference(corner, task.original));
  }
  Image start = task.original;
  for (float& pixel : start.pixels) {
    pixel += static_cast<float>(scale * task.threat.epsilon * rng.uniform(-1, 1));
  }
  return task.project(std::move(start));
}

BatchAttack make_batch_attack(const Spec& spec) {
  const auto method = std::dynamic_pointer_cast<GradientAttack>(
      std::shared_ptr(find_row(attack_table(), spec.name, "attack").make()));
  if (!method) {
    return {};
  }
  return [method, strength = configure(*method, spec)](std::span<const BatchMember> members,
                                                       const AttackResources& resources,
                                                       const Monitor& monitor) {
    std::deque<FainterOracle> oracles;
    std::vector<BatchMember> fainter;
    for (const BatchMember& member : members) {
      fainter.push_back({&oracles.emplace_back(*member.oracle, strength), member.rng});
    }
    return method->run_batch(fainter, resources, monitor);
  };
}

}  // namespace r2b2
