// What a purifier for all photographs learns from. It needs no labels: the teacher's scores for a
// clean crop are the goal for the purified one.

#include <cmath>
#include <numeric>

#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"
#include "runtimes/torch/tensors.hpp"
#include "training/kit/examples.hpp"
#include "training/kit/losses.hpp"

namespace r2b2 {
namespace {

/// A batch has clean crops, then randomly changed ones, then ones that are attacked by gradients.
/// Attacked crops cost the most, so each is used twice, with its perturbation at two sizes.
constexpr int kCleanCrops = 3;
constexpr int kAttackedFrom = 12;
constexpr int kCrops = 16;

/// A part of a photograph, at a random scale. One in ten is gray.
Image random_crop(const Dataset& photos, Shape shape, Rng& rng) {
  Image photo = photos.image(rng.below(photos.size()));
  if (rng.uniform() < 0.5) {
    const double least =
        std::max(1.0 * shape.height / photo.shape.height, 1.0 * shape.width / photo.shape.width);
    const double scale = rng.uniform(least, 1);
    const auto side = [&](int length) { return static_cast<int>(std::ceil(length * scale)); };
    photo = from_bytes({3, side(photo.shape.height), side(photo.shape.width)},
                       to_bytes(resized(photo, side(photo.shape.height), side(photo.shape.width))));
  }
  const int top = rng.below(photo.shape.height - shape.height + 1);
  const int left = rng.below(photo.shape.width - shape.width + 1);
  const bool gray = rng.uniform() < 0.1;
  Image crop(shape);
  for (int channel = 0; channel < 3; ++channel) {
    for (int row = 0; row < shape.height; ++row) {
      std::copy_n(&photo.at(gray ? 1 : channel, top + row, left), shape.width,
                  &crop.at(channel, row, 0));
    }
  }
  return rng.sign() > 0 ? mirrored(crop) : crop;
}

/// Half of all attacks use epsilon. The others draw a radius from 0.25 to 1.5 times epsilon.
double drawn_radius(double epsilon, Rng& rng) {
  return rng.uniform() < 0.5 ? epsilon : epsilon / 4 * std::pow(6, rng.uniform());
}

Image changed_crop(const Image& image, const Image& other, int kind, double size, Rng& rng) {
  switch (kind) {
    case 0:
    case 1:
      return naturally_changed(image, other, size, rng);
    case 2:
    case 3:
      return with_tinted_areas(image, size, rng);
    case 4:
    case 5:
      return with_sign_blocks(image, size, rng);
    case 6: {
      // Stripes of the full height, under some tinted areas, as the Square attack's queries have.
      const Image stripes = sign_blocks(image.shape, 16 * image.shape.height, 1, true, rng);
      const Image blocks =
          sign_blocks(image.shape, 4 + rng.below(60), 4 + rng.below(60), true, rng);
      const Image mask = smooth_field({1, image.shape.height, image.shape.width}, 4, rng);
      const double level = rng.uniform(-0.5, 1);
      Image mixed = stripes;
      for (std::size_t i = 0; i < mixed.pixels.size(); ++i) {
        mixed.pixels[i] =
            mask.pixels[i % mask.pixels.size()] > level ? blocks.pixels[i] : mixed.pixels[i];
      }
      return clamp_to_unit(add_scaled(image, size, mixed));
    }
    default:
      return randomly_perturbed(image, other, size, rng);
  }
}

/// A gray image can only be changed alike in all channels.
at::Tensor gray_where_clean_is(const at::Tensor& input, const at::Tensor& clean) {
  const at::Tensor is_gray = (clean.select(1, 0) == clean.select(1, 2)).flatten(1).all(1);
  return at::where(is_gray.view({-1, 1, 1, 1}), input.slice(1, 1, 2).expand_as(input), input);
}

/// A term with the gradient of the squared distance between the teacher's scores and `wanted`, in
/// units of their variance.
at::Tensor score_distance(Classifier& teacher, const at::Tensor& shown,
                          std::span<const Answer> wanted) {
  const auto centered = [](const Answer& answer) {
    std::vector<double> scores(answer.log_probabilities.begin(), answer.log_probabilities.end());
    const double mean =
        std::reduce(scores.begin(), scores.end()) / static_cast<double>(scores.size());
    std::ranges::for_each(scores, [&](double& score) { score -= mean; });
    return scores;
  };
  const auto slope = [&](std::size_t index, const Answer& answer) {
    std::vector<double> by_class = centered(answer);
    const std::vector<double> goal = centered(wanted[index]);
    const double spread = std::inner_product(goal.begin(), goal.end(), goal.begin(), 1e-9);
    std::ranges::transform(by_class, goal, by_class.begin(),
                           [&](double score, double aim) { return 2 * (score - aim) / spread; });
    return by_class;
  };
  return (shown * model_gradient(teacher, shown, slope)).sum() / shown.size(0);
}

}  // namespace

at::Tensor photo_purifier_loss(const TrainableNetwork& purifier, Classifier& teacher,
                               const Dataset& photos, double epsilon, TrainingStep& step) {
  constexpr double kErrorWeight = 2;
  constexpr double kDetectionWeight = 0.2;
  constexpr double kScoreWeight = 1.5;
  Rng& rng = step.rng;
  std::vector<Image> crops;
  std::vector<Image> changed;
  changed.reserve(kAttackedFrom);
  for (int i = 0; i < kCrops; ++i) {
    const bool repeats = i > kAttackedFrom && i % 2 == 1;
    crops.push_back(repeats ? Image(crops.back())
                            : random_crop(photos, teacher.input_shape(), rng));
  }
  for (int i = 0; i < kAttackedFrom; ++i) {
    changed.push_back(i < kCleanCrops ? crops[i]
                                      : changed_crop(crops[i], crops[i + 1], i - kCleanCrops,
                                                     drawn_radius(epsilon, rng), rng));
  }
  // The teacher judges the attacked crops, and one of the others.
  std::vector<std::int64_t> judged = {rng.below(kAttackedFrom)};
  std::vector<Answer> wanted = {teacher.classify(crops[judged[0]])};
  const at::Tensor clean = to_tensor(crops).to(purifier.device());
  std::vector<at::Tensor> inputs = {to_tensor(changed).to(purifier.device())};
  const auto purified = [&](const at::Tensor& images, const at::Tensor& estimate) {
    return (images - estimate.clamp(-1.5 * epsilon, 1.5 * epsilon)).clamp(0, 1);
  };
  for (int i = kAttackedFrom; i < kCrops; i += 2) {
    judged.push_back(i);
    const int label = wanted.emplace_back(teacher.classify(crops[i])).label();
    const auto slope = [label](std::size_t /*index*/, const Answer& answer) {
      std::vector<double> by_class(answer.log_probabilities.size());
      by_class[label] = -1;
      return by_class;
    };
    // Shifted views and smoothing give the kinds of patterns that carry over to other models.
    const bool smooth = rng.uniform() < 0.25;
    const auto gradient = [&](const at::Tensor& images) {
      const std::vector<std::int64_t> shift = {rng.below(9) - 4, rng.below(9) - 4};
      const at::Tensor found = model_gradient(teacher, images.roll(shift, {2, 3}), slope)
                                   .roll({-shift[0], -shift[1]}, {2, 3});
      return smooth ? at::avg_pool2d(at::constant_pad_nd(found, {1, 1, 1, 1}), 3, 1) : found;
    };
    inputs.push_back(
        attacked(clean.slice(0, i, i + 1), gradient, drawn_radius(epsilon, rng), 1 + rng.below(4)));
    inputs.push_back(at::lerp(clean.slice(0, i, i + 1), inputs.back(), rng.uniform(0.25, 0.8)));
  }
  const at::Tensor input = gray_where_clean_is(at::cat(inputs), clean);
  const at::Tensor estimate = purifier.forward(input, true);
  const at::Tensor loss = kErrorWeight * (input - estimate - clean).abs().mean() / epsilon +
                          kDetectionWeight * detection_loss(input, clean, estimate, epsilon);
  // The teacher's passes cost the most, and teach little while the estimate is still poor.
  const at::Tensor shown =
      purified(input, estimate).index_select(0, at::tensor(judged).to(clean.device()));
  return step.progress < 0.25 ? loss : loss + kScoreWeight * score_distance(teacher, shown, wanted);
}

}  // namespace r2b2
