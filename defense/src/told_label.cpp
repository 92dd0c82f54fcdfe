// The defender of the paper's experiment against Parsimonious. It knows the true label, takes the
// encoded query for the attacker's action, and best-responds with one latent move.

#include <mutex>

#include "defense/src/defender/engine.hpp"
#include "defense/src/defenses.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

class PaperDefender : public Classifier {
 public:
  PaperDefender(std::shared_ptr<Classifier> model, const DefenderOptions& options, int label,
                Rng rng)
      : Classifier(model->input_shape(), model->classes()),
        model_(std::move(model)),
        options_(resolved(options, input_shape())),
        label_(label),
        rng_(rng),
        optimizer_(options_.kit.autoencoder->latent_size(), options_.kit.autoencoder->latent_size(),
                   64) {}

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    constexpr std::size_t kRandomStarts = 5;
    const std::scoped_lock lock(mutex_);
    const Autoencoder& vae = *options_.kit.autoencoder;
    std::vector<Answer> answers;
    for (const Image& image : images) {
      const std::vector<double> code = vae.encode(image);
      const Action action = optimizer_.observations().size() < kRandomStarts
                                ? optimizer_.random(rng_)
                                : optimizer_.upper_confidence(code, rng_);
      const Answer& reply = answers.emplace_back(
          model_->classify(latent_move(vae, image, action, *options_.epsilon)));
      if (!reply.rejected()) {
        optimizer_.observe({code, action, reply.margin(label_)});
      }
    }
    return answers;
  }

  std::shared_ptr<Classifier> model_;
  DefenderOptions options_;
  int label_;
  std::mutex mutex_;
  Rng rng_;
  BayesianOptimizer optimizer_;
};

class ToldLabel : public DefenseMethod {
 public:
  [[nodiscard]] std::shared_ptr<Classifier> wrap(std::shared_ptr<Classifier> model,
                                                 const DefenseResources& resources,
                                                 Rng rng) const override {
    if (!resources.true_label) {
      throw InputError(
          "paper-told-label needs each query's true label, so it can only be evaluated. "
          "The deployable defender is r2b2.");
    }
    return std::make_shared<PaperDefender>(std::move(model), resources.defender,
                                           *resources.true_label, rng);
  }
};

}  // namespace

std::unique_ptr<DefenseMethod> told_label_defense() { return std::make_unique<ToldLabel>(); }

}  // namespace r2b2
