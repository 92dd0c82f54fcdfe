#include "training/kit/losses.hpp"

#include <torch/csrc/autograd/autograd.h>

#include <cmath>
#include <numeric>

#include "models/perturbations.hpp"
#include "runtimes/torch/tensors.hpp"
#include "training/kit/examples.hpp"

namespace r2b2 {
namespace {

/// Softens the scores that are compared, so that the wrong classes count too.
constexpr double kTemperature = 2;

at::Tensor logits_of(const TrainableNetwork& network, const at::Tensor& images, bool learning) {
  return network.forward(images, learning).flatten(1);
}

at::Tensor cross_entropy_gradient(const ImageFunction& logits, const at::Tensor& images,
                                  const at::Tensor& labels) {
  const at::Tensor input = images.detach().requires_grad_(true);
  return torch::autograd::grad({at::cross_entropy_loss(logits(input), labels)}, {input}).front();
}

std::vector<double> softened(const Answer& answer) {
  std::vector<double> shares;
  for (const float score : answer.log_probabilities) {
    shares.push_back(std::exp(score / kTemperature));
  }
  const double total = std::accumulate(shares.begin(), shares.end(), 0.0);
  for (double& share : shares) {
    share /= total;
  }
  return shares;
}

/// One step of a purifier's training.
class PurifierStep {
 public:
  PurifierStep(const TrainableNetwork& purifier, const Teachers& teachers,
               const LabeledBatch& batch, double epsilon, TrainingStep& step)
      : purifier_(purifier),
        teachers_(teachers),
        batch_(batch),
        epsilon_(epsilon),
        rng_(step.rng),
        // The model's passes cost the most, and teach little while the estimate is still poor.
        model_(step.progress > 0.3 ? teachers.model : nullptr),
        clean_(to_tensor(batch.images).to(purifier.device())),
        labels_(at::tensor(batch.labels).to(purifier.device())),
        part_(std::ssize(batch.images) / kPurifierParts) {}

  at::Tensor loss() {
    constexpr double kErrorWeight = 2;
    constexpr double kDetectionWeight = 0.7;
    const at::Tensor input =
        at::cat({changed_at_random(0, 8), made_on_stand_in(8, 9), made_on_model(9, 10),
                 made_through_purifier(10, 11), made_on(logits_by(teachers_.witness), 11, 12, 2)});
    const at::Tensor estimate = purifier_.forward(input, true);
    const at::Tensor error = (input - estimate - clean_).abs().mean() / epsilon_;
    const at::Tensor purified = without(input, estimate);
    return kErrorWeight * error +
           kDetectionWeight * detection_loss(input, clean_, estimate, epsilon_) +
           stand_in_divergence(purified) +
           (model_ != nullptr ? model_divergence(purified) : at::zeros_like(error));
  }

 private:
  static ImageFunction logits_by(const TrainableNetwork& network) {
    return [&network](const at::Tensor& images) { return logits_of(network, images, false); };
  }

  [[nodiscard]] at::Tensor without(const at::Tensor& images, const at::Tensor& estimate) const {
    return (images - estimate.clamp(-epsilon_, epsilon_)).clamp(0, 1);
  }

  [[nodiscard]] at::Tensor parts(const at::Tensor& all, int first, int end) const {
    return all.slice(0, first * part_, end * part_);
  }

  /// Attacks mostly use their whole budget.
  double drawn_size() { return epsilon_ * (rng_.uniform() < 0.7 ? 1 : rng_.uniform(0.3, 1)); }

  Image changed(const Image& image, const Image& other, std::int64_t kind) {
    const double size = drawn_size();
    switch (kind) {
      case 0:
      case 1:
        return naturally_changed(image, other, size, rng_);
      case 2:
      case 3:
        return with_tinted_areas(image, size, rng_);
      case 4:
        return rng_.sign() > 0 ? with_sign_blocks(image, size, rng_)
                               : randomly_perturbed(image, other, size, rng_);
      default:
        return image;
    }
  }

  /// Three in eight stay clean.
  at::Tensor changed_at_random(int first, int end) {
    std::vector<Image> images;
    for (std::int64_t i = first * part_; i < end * part_; ++i) {
      images.push_back(changed(batch_.images[i], batch_.images[i + 1], i % 8));
    }
    return to_tensor(images).to(clean_.device());
  }

  at::Tensor made_on(const ImageFunction& logits, int first, int end, int steps,
                     bool smooth = false) {
    const auto gradient = [&](const at::Tensor& images) {
      const at::Tensor found = cross_entropy_gradient(logits, images, parts(labels_, first, end));
      return smooth ? at::avg_pool2d(at::constant_pad_nd(found, {1, 1, 1, 1}), 3, 1) : found;
    };
    return attacked(parts(clean_, first, end), gradient, drawn_size(), steps);
  }

  at::Tensor made_on_stand_in(int first, int end) {
    const int steps = 2 + rng_.below(5);
    return made_on(logits_by(teachers_.stand_in), first, end, steps, rng_.uniform() < 0.25);
  }

  at::Tensor made_through_purifier(int first, int end) {
    const auto logits = [&](const at::Tensor& images) {
      return logits_of(teachers_.stand_in, without(images, purifier_.forward(images, false)),
                       false);
    };
    return made_on(logits, first, end, 2);
  }

  at::Tensor made_on_model(int first, int end) {
    if (model_ == nullptr) {
      return made_on_stand_in(first, end);
    }
    const auto slope = [&](std::size_t index, const Answer& answer) {
      const auto label = static_cast<int>(batch_.labels[first * part_ + index]);
      std::vector<double> by_class(answer.log_probabilities.size());
      by_class[label] = -1;
      by_class[answer.rival(label)] = 1;
      return by_class;
    };
    const auto gradient = [&](const at::Tensor& images) {
      return model_gradient(*model_, images, slope);
    };
    return attacked(parts(clean_, first, end), gradient, drawn_size(), 2);
  }

  [[nodiscard]] at::Tensor stand_in_divergence(const at::Tensor& purified) const {
    const auto scores = [&](const at::Tensor& images) {
      return (logits_of(teachers_.stand_in, images, false) / kTemperature).log_softmax(1);
    };
    const at::Tensor wanted = scores(clean_);
    return kTemperature * (wanted.exp() * (wanted - scores(purified))).sum(1).mean();
  }

  /// A term with the gradient of the model's divergence, on a sixth of the batch.
  at::Tensor model_divergence(const at::Tensor& purified) {
    constexpr double kWeight = 0.5;
    constexpr int kEvery = 6;
    const int first = rng_.below(kEvery);
    const auto sample = [&](const at::Tensor& all) {
      return all.slice(0, first, all.size(0), kEvery);
    };
    const std::vector<Answer> wanted = model_->classify(images_of(sample(clean_)));
    const auto slope = [&](std::size_t index, const Answer& answer) {
      std::vector<double> by_class = softened(answer);
      const std::vector<double> goal = softened(wanted[index]);
      std::transform(by_class.begin(), by_class.end(), goal.begin(), by_class.begin(),
                     std::minus<>());
      return by_class;
    };
    const at::Tensor shown = sample(purified);
    return kWeight * (shown * model_gradient(*model_, shown, slope)).sum() / shown.size(0);
  }

  const TrainableNetwork& purifier_;
  const Teachers& teachers_;
  const LabeledBatch& batch_;
  double epsilon_;
  Rng& rng_;
  Classifier* model_;
  at::Tensor clean_;
  at::Tensor labels_;
  std::int64_t part_;
};

}  // namespace

at::Tensor stand_in_loss(const TrainableNetwork& stand_in, const LabeledBatch& batch) {
  return at::cross_entropy_loss(
      logits_of(stand_in, to_tensor(batch.images).to(stand_in.device()), true),
      at::tensor(batch.labels).to(stand_in.device()));
}

at::Tensor witness_loss(const TrainableNetwork& witness, const LabeledBatch& batch, double epsilon,
                        TrainingStep& step) {
  // The radius is warmed up: at full size from the start, it can make the network give one answer
  // for all images.
  const double radius = epsilon * std::min(0.2 + 8 * step.progress, 1.0);
  const std::int64_t stepped = std::ssize(batch.images) * 3 / 4;
  std::vector<Image> images = batch.images;
  for (std::size_t i = stepped; i < images.size(); ++i) {
    images[i] = i % 4 == 0 ? with_sign_blocks(images[i], epsilon, step.rng)
                           : naturally_changed(images[i], batch.images[i - 1], epsilon, step.rng);
  }
  const at::Tensor labels = at::tensor(batch.labels).to(witness.device());
  const at::Tensor input = to_tensor(images).to(witness.device());
  const at::Tensor head = input.slice(0, 0, stepped);
  const at::Tensor low = (head - radius).clamp_min(0);
  const at::Tensor high = (head + radius).clamp_max(1);
  head.add_(at::empty_like(head).uniform_(-radius, radius)).clamp_(low, high);
  // Three attack steps: with one, even from a wide random start, the witness learns to mislead that
  // step and gains no robustness.
  for (const double length : {0.7, 0.5, 0.3}) {
    const at::Tensor gradient = cross_entropy_gradient(
        [&](const at::Tensor& moved) { return logits_of(witness, moved, false); }, head,
        labels.slice(0, 0, stepped));
    head.add_(gradient.sign(), length * radius).clamp_(low, high);
  }
  return at::cross_entropy_loss(logits_of(witness, input, true), labels);
}

at::Tensor purifier_loss(const TrainableNetwork& purifier, const Teachers& teachers,
                         const LabeledBatch& batch, double epsilon, TrainingStep& step) {
  return PurifierStep(purifier, teachers, batch, epsilon, step).loss();
}

}  // namespace r2b2
