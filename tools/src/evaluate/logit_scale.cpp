#include "evaluate/logit_scale.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <mutex>

#include "models/adapter/logit_slope.hpp"

namespace r2b2 {
namespace {

class RescaledLogits : public Classifier {
 public:
  RescaledLogits(std::shared_ptr<Classifier> model, Monitor monitor)
      : Classifier(model->input_shape(), model->classes()),
        model_(std::move(model)),
        monitor_(std::move(monitor)) {}

  [[nodiscard]] bool has_gradients() const override { return model_->has_gradients(); }

 private:
  /// A power of two that brings the logits' spread near 10.
  void settle_factor(const Answer& answer) {
    constexpr double kOrdinarySpread = 10;
    double widest = 0;
    for (const float gap : answer.gaps) {
      widest = std::isfinite(gap) ? std::max<double>(widest, -gap) : widest;
    }
    if (widest > 0) {
      factor_ = std::exp2(std::round(std::log2(kOrdinarySpread / widest)));
      monitor_.message(
          fmt::format("The model's logits spread over {:.2g}, so attacks and defenses get them "
                      "times {:g}. That changes no label.",
                      widest, factor_));
    }
  }

  Answer rescaled(Answer answer) {
    if (answer.rejected()) {
      return answer;
    }
    std::call_once(settled_, [&] { settle_factor(answer); });
    if (factor_ == 1) {
      return answer;
    }
    std::vector<float> logits = answer.gaps.empty() ? answer.log_probabilities : answer.gaps;
    std::ranges::for_each(logits, [&](float& logit) { logit *= static_cast<float>(factor_); });
    return {Answer::from_logits(logits).log_probabilities, answer.suspicious};
  }

  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers = pass_on(*model_, images);
    std::ranges::for_each(answers, [&](Answer& each) { each = rescaled(std::move(each)); });
    return answers;
  }

  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override {
    std::vector<Gradient> found = model_->gradients(images, [&](std::size_t i, const Answer& own) {
      const Answer shown = rescaled(own);
      if (factor_ == 1) {
        return slope(i, shown);
      }
      std::vector<double> by_logit = slope_by_logits(slope(i, shown), shown);
      std::ranges::for_each(by_logit, [&](double& each) { each *= factor_; });
      return by_logit;
    });
    std::ranges::for_each(found,
                          [&](Gradient& each) { each.answer = rescaled(std::move(each.answer)); });
    return found;
  }

  std::shared_ptr<Classifier> model_;
  Monitor monitor_;
  std::once_flag settled_;
  double factor_ = 1;
};

}  // namespace

std::shared_ptr<Classifier> at_an_ordinary_scale(std::shared_ptr<Classifier> model,
                                                 Monitor monitor) {
  return std::make_shared<RescaledLogits>(std::move(model), std::move(monitor));
}

}  // namespace r2b2
