#include "models/training/training.hpp"

#include <fmt/core.h>
#include <torch/csrc/autograd/autograd.h>

#include "data/image/pixels.hpp"
#include "data/support/settings.hpp"
#include "models/perturbations.hpp"
#include "runtimes/torch/tensors.hpp"
#include "training/network.hpp"
#include "training/trainer.hpp"

namespace r2b2 {
namespace {

std::vector<Image> images_at(const Dataset& data, std::span<const int> indices) {
  std::vector<Image> images;
  for (const int index : indices) {
    images.push_back(data.image(index));
  }
  return images;
}

Image augmented(const Image& image, const Augmentation& augmentation, Rng& rng) {
  const int rows = rng.below(2 * augmentation.shift + 1) - augmentation.shift;
  const int columns = rng.below(2 * augmentation.shift + 1) - augmentation.shift;
  const Image moved = shifted(image, rows, columns);
  return augmentation.mirror && rng.sign() > 0 ? mirrored(moved) : moved;
}

/// A purifier is convolutional, so a part of a large image teaches it as much as the whole.
Image random_part(const Image& image, Rng& rng) {
  constexpr int kSide = 48;
  const auto [channels, height, width] = image.shape;
  if (height <= kSide && width <= kSide) {
    return image;
  }
  Image part({channels, std::min(height, kSide), std::min(width, kSide)});
  const int top = rng.below(height - part.shape.height + 1);
  const int left = rng.below(width - part.shape.width + 1);
  for (int channel = 0; channel < channels; ++channel) {
    for (int row = 0; row < part.shape.height; ++row) {
      for (int column = 0; column < part.shape.width; ++column) {
        part.at(channel, row, column) = image.at(channel, top + row, left + column);
      }
    }
  }
  return part;
}

at::Tensor cross_entropy(torch::jit::Module& network, const at::Tensor& images,
                         const at::Tensor& labels) {
  const at::Tensor input = images.contiguous(at::MemoryFormat::ChannelsLast);
  return at::cross_entropy_loss(network.forward({input}).toTensor(), labels);
}

/// Projected gradient ascent on the loss, from a random point of the ball.
at::Tensor worst_images(torch::jit::Module& network, const at::Tensor& clean,
                        const at::Tensor& labels, double epsilon, int steps) {
  // Together the steps can cross the ball, from wherever they start.
  const double step_size = 2.5 * epsilon / steps;
  const at::Tensor low = (clean - epsilon).clamp_min(0);
  const at::Tensor high = (clean + epsilon).clamp_max(1);
  at::Tensor images = (clean + at::empty_like(clean).uniform_(-epsilon, epsilon)).clamp(low, high);
  for (int step = 0; step < steps; ++step) {
    images.requires_grad_(true);
    const at::Tensor gradient =
        torch::autograd::grad({cross_entropy(network, images, labels)}, {images}).front();
    images = (images.detach() + step_size * gradient.sign()).clamp(low, high);
  }
  return images;
}

/// The radius grows over the first fifth of training. At its full size from the start, it can leave
/// a network with one answer for every image.
double warmed_up(double epsilon, double progress) { return epsilon * std::min(5 * progress, 1.0); }

void require_some_epsilon(double epsilon) {
  require_pixel_units(epsilon);
  if (epsilon <= 0) {
    throw InputError("adversarial training needs an epsilon above 0, such as 8/255");
  }
}

}  // namespace

std::string train_classifier(const Dataset& data, const TrainingOptions& options,
                             const Augmentation& augmentation,
                             const AdversarialTraining& adversarial, const Monitor& monitor) {
  const int classes = static_cast<int>(data.class_names.size());
  if (classes < 2 || data.size() < 2 || options.batch_size < 2) {
    throw InputError("a classifier trains on at least two classes, in batches of at least two");
  }
  std::string settings =
      fmt::format("shift {}, mirror {}", augmentation.shift, augmentation.mirror);
  if (augmentation.noise > 0) {
    settings += fmt::format(", noise {}", augmentation.noise);
  }
  if (adversarial.epsilon) {
    require_some_epsilon(*adversarial.epsilon);
    settings +=
        fmt::format(", adversarial {}, attack-steps {}", *adversarial.epsilon, adversarial.steps);
  }
  const auto loss = [&](torch::jit::Module& network, const TrainingBatch& batch, Rng& rng) {
    std::vector<Image> images;
    std::vector<std::int64_t> labels;
    for (const int index : batch.indices) {
      images.push_back(augmented(data.image(index), augmentation, rng));
      labels.push_back(data.labels[index]);
    }
    at::Tensor input = to_tensor(images).to(batch.device);
    const at::Tensor truth = at::tensor(labels).to(batch.device);
    if (adversarial.epsilon) {
      input = worst_images(network, input, truth, warmed_up(*adversarial.epsilon, batch.progress),
                           adversarial.steps);
    }
    if (augmentation.noise > 0) {
      input = input + augmentation.noise * at::randn_like(input);
    }
    return cross_entropy(network, input, truth);
  };
  return train({.name = "classifier",
                .settings = settings,
                .network =
                    [&] {
                      return classifier_network(data.shape, classes, options.width,
                                                augmentation.average_mirror);
                    },
                .loss = loss,
                .weight_decay = 0.1},
               data, options, monitor);
}

std::string train_vae(const Dataset& data, const TrainingOptions& options,
                      VaeArchitecture architecture, int latent, const Monitor& monitor) {
  const bool dense = architecture == VaeArchitecture::kDense;
  // The negative evidence lower bound of Kingma and Welling, with Bernoulli pixels.
  const auto loss = [&](torch::jit::Module& network, const TrainingBatch& batch, Rng& /*rng*/) {
    const at::Tensor images = to_tensor(images_at(data, batch.indices)).to(batch.device);
    const auto moments = network.run_method("moments", images).toTuple();
    const at::Tensor mean = moments->elements()[0].toTensor();
    const at::Tensor log_variance = moments->elements()[1].toTensor();
    const at::Tensor code = mean + at::randn_like(mean) * (log_variance / 2).exp();
    const at::Tensor decoded = network.run_method("decode", code).toTensor().clamp(1e-6, 1 - 1e-6);
    const at::Tensor likelihood =
        (images * decoded.log() + (1 - images) * (1 - decoded).log()).sum();
    const at::Tensor divergence = (mean.square() + log_variance.exp() - 1 - log_variance).sum() / 2;
    return (divergence - likelihood) / std::ssize(batch.indices);
  };
  const auto network = [&] {
    return dense ? dense_vae_network(data.shape, latent)
                 : convolutional_vae_network(data.shape, latent, options.width);
  };
  return train({.name = "VAE",
                .settings = fmt::format("latent {}, {}", latent, dense ? "dense" : "convolutional"),
                .network = network,
                .loss = loss},
               data, options, monitor);
}

std::string train_purifier(const Dataset& data, const TrainingOptions& options, double epsilon,
                           const Monitor& monitor) {
  const auto loss = [&](torch::jit::Module& network, const TrainingBatch& batch, Rng& rng) {
    std::vector<Image> clean = images_at(data, batch.indices);
    for (Image& image : clean) {
      image = random_part(image, rng);
    }
    std::vector<Image> perturbed;
    std::vector<float> units;
    for (std::size_t i = 0; i < clean.size(); ++i) {
      // Clean images must pass unchanged, and attacks mostly use their whole budget.
      const double draw = rng.uniform();
      const double size = draw < 0.1 ? 0 : epsilon * (draw < 0.75 ? 1 : rng.uniform(0, 3));
      units.push_back(static_cast<float>(std::max(size, epsilon)));
      perturbed.push_back(randomly_perturbed(clean[i], clean[(i + 1) % clean.size()], size, rng));
    }
    const at::Tensor input = to_tensor(perturbed).to(batch.device);
    const at::Tensor estimate = network.forward({input}).toTensor();
    const at::Tensor errors = (input - estimate - to_tensor(clean).to(batch.device)).abs();
    return (errors.mean({1, 2, 3}) / at::tensor(units).to(batch.device)).mean();
  };
  return train({.name = "purifier",
                .settings = fmt::format("epsilon {}", epsilon),
                .network = [&] { return purifier_network(data.shape.channels, options.width); },
                .loss = loss},
               data, options, monitor);
}

}  // namespace r2b2
