// Randomized smoothing (Cohen et al. 2019): the label that most noisy copies of an image get. If a
// share p of all copies agree, no change shorter than sigma * Phi^-1(p) in L2 alters that label.

#include <fmt/core.h>

#include <algorithm>
#include <boost/math/special_functions/beta.hpp>
#include <boost/math/special_functions/erf.hpp>
#include <cmath>
#include <numbers>

#include "data/image/pixels.hpp"
#include "data/image/sizes.hpp"
#include "defense/certifier.hpp"
#include "defense/defenses.hpp"
#include "models/perturbations.hpp"
#include "r2b2/error.hpp"
#include "wrapper.hpp"

namespace r2b2 {
namespace {

struct SmoothingOptions {
  double sigma = 0.25;
  int samples = 100;
  int certify_samples = 1000;
  double alpha = 0.001;
};

/// How noisy copies of an image were classified.
struct Votes {
  std::vector<int> counts;
  /// The mean probability of each class.
  std::vector<double> probabilities;

  [[nodiscard]] int winner() const {
    return static_cast<int>(std::ranges::max_element(counts) - counts.begin());
  }

  /// The two-sided binomial test of the winner against the runner-up.
  [[nodiscard]] bool is_clear(double alpha) const {
    std::vector<int> sorted = counts;
    sorted.push_back(0);
    std::partial_sort(sorted.begin(), sorted.begin() + 2, sorted.end(), std::greater<>());
    return sorted[0] > 0 && 2 * boost::math::ibeta(1.0 * sorted[0], sorted[1] + 1.0, 0.5) <= alpha;
  }
};

class Smoothed : public ModelWrapper, public Certifier {
 public:
  Smoothed(std::shared_ptr<Classifier> model, SmoothingOptions options, Rng rng)
      : ModelWrapper(std::move(model)),
        options_(options),
        for_queries_(rng),
        for_gradients_(rng.split("gradients")) {}

  Certificate certify(const Image& image, const Monitor& monitor) override {
    const int label =
        vote(image, std::max(options_.samples, options_.certify_samples / 10), monitor).winner();
    // The bound takes fresh copies, since those that chose the label lean toward it.
    const double total = options_.certify_samples;
    const double hits = vote(image, options_.certify_samples, monitor).counts[label];
    // Clopper and Pearson's lower bound on the share.
    const double share =
        hits > 0 ? boost::math::ibeta_inv(hits, total - hits + 1, options_.alpha) : 0;
    if (share <= 0.5) {
      return {.confidence = 1 - options_.alpha};
    }
    return {label, options_.sigma * std::numbers::sqrt2 * boost::math::erf_inv(2 * share - 1),
            1 - options_.alpha};
  }

 private:
  /// The image plus Gaussian noise. As in the paper, it is not clamped to [0, 1].
  [[nodiscard]] Image noisy(const Image& image, Rng& rng) const {
    return add_scaled(image, options_.sigma, gaussian_noise(image.shape, rng));
  }

  Votes vote(const Image& image, int samples, const Monitor& monitor = {}) {
    const int together = std::max(kValuesInCache / image.shape.size(), 1);
    Rng rng = for_queries_.next();
    Votes votes{std::vector<int>(classes()), std::vector<double>(classes())};
    for (int left = samples; left > 0; left -= together) {
      monitor.check_stop();
      std::vector<Image> copies(std::min(left, together));
      std::ranges::generate(copies, [&] { return noisy(image, rng); });
      for (const Answer& each : model().classify(copies)) {
        if (each.rejected()) {
          continue;
        }
        ++votes.counts[each.label()];
        for (int i = 0; i < classes(); ++i) {
          votes.probabilities[i] += std::exp(each.log_probabilities[i]) / samples;
        }
      }
    }
    return votes;
  }

  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers;
    for (const Image& image : images) {
      const Votes votes = vote(image, options_.samples);
      // The mean probabilities count as one more vote, so that no class scores 0.
      std::vector<float> logits(classes());
      for (int i = 0; i < classes(); ++i) {
        logits[i] = static_cast<float>(std::log(votes.counts[i] + votes.probabilities[i]));
      }
      answers.push_back(votes.is_clear(options_.alpha) ? Answer::from_logits(logits) : Answer());
    }
    return answers;
  }

  /// The gradient at one noisy copy of each image. An attack averages over many calls.
  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override {
    Rng rng = for_gradients_.next();
    return gradients_through([&](const Image& image) { return Transformed{noisy(image, rng)}; },
                             model(), images, slope);
  }

  SmoothingOptions options_;
  RandomStreams for_queries_;
  RandomStreams for_gradients_;
};

class Smoothing : public DefenseMethod {
 public:
  void describe(Settings& settings) override {
    settings.add("sigma", options_.sigma, "Deviation of the noise", {1e-6, 10});
    settings.add("samples", options_.samples, "Noisy copies that vote on an answer", {1, 1e6});
    settings.add("certify-samples", options_.certify_samples, "Noisy copies for a certificate",
                 {1, 1e8});
    settings.add("alpha", options_.alpha, "The chance that an answer or a certificate is wrong",
                 {1e-12, 0.5});
  }

  [[nodiscard]] std::shared_ptr<Classifier> wrap(std::shared_ptr<Classifier> model,
                                                 const DefenseResources& /*resources*/,
                                                 Rng rng) const override {
    if (!Votes{{options_.samples}, {}}.is_clear(options_.alpha)) {
      throw InputError(fmt::format(
          "smoothing would refuse every query: at alpha {} a clear vote takes samples={} or more",
          options_.alpha, std::ceil(1 - std::log2(options_.alpha))));
    }
    return std::make_shared<Smoothed>(std::move(model), options_, rng);
  }

 private:
  SmoothingOptions options_;
};

}  // namespace

DefenseEntry smoothing_defense() {
  return {.name = "smoothing",
          .summary = "A vote over noisy copies, with a certified L2 radius",
          .source = "Cohen et al. 2019",
          .make = [] { return std::make_unique<Smoothing>(); },
          .traits = {.behavior = {.random = true, .rejects = true}}};
}

}  // namespace r2b2
