// Turns a model's rows of scores into answers, and a loss of those answers into its gradient.

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <mutex>

#include "adapter/probing.hpp"
#include "adapter/tensor_call.hpp"
#include "models/adapter/logit_slope.hpp"
#include "models/adapter/scores.hpp"

namespace r2b2 {
namespace {

using Outputs = ModelOptions::Outputs;

/// Unlike `Answer::from_logits`, it keeps the order of classes that trail by thousands.
Answer unclipped_answer(const std::vector<float>& logits) {
  Answer answer = Answer::from_logits(logits);
  const int top = answer.label();
  for (std::size_t i = 0; i < logits.size(); ++i) {
    if (const float gap = logits[i] - logits[top]; std::isfinite(gap) && gap < -1e3F) {
      answer.log_probabilities[i] = gap + answer.log_probabilities[top];
    }
  }
  return answer;
}

/// Replaces one image's scores by the derivative of its loss by each. It undoes `logits_from`.
void to_slopes(std::span<float> scores, Outputs kind, std::span<const double> by_logit) {
  // A probability that has underflowed passes no gradient.
  const auto over = [](double slope, double share) { return share > 1e-35 ? slope / share : 0; };
  if (scores.size() == 1 && kind != Outputs::kLogits) {
    const double share = kind == Outputs::kProbabilities ? scores[0] : std::exp(scores[0]);
    const double by_share = over(by_logit[1], share) - over(by_logit[0], 1 - share);
    scores[0] = static_cast<float>(by_share * (kind == Outputs::kProbabilities ? 1 : share));
    return;
  }
  std::ranges::transform(by_logit.last(scores.size()), scores, scores.begin(),
                         [&](double slope, float score) {
                           return kind == Outputs::kProbabilities ? over(slope, score) : slope;
                         });
}

class AdaptedClassifier : public Classifier {
 public:
  AdaptedClassifier(TensorCall call, int classes, bool deterministic)
      : Classifier(call.form.shape, classes),
        call_(std::move(call)),
        deterministic_(deterministic),
        kind_(call_.options.outputs) {}

  [[nodiscard]] bool has_gradients() const override { return backward().trace != nullptr; }

  /// The backward pass, built on first use. If it has no `trace`, its `remark` says why.
  [[nodiscard]] const Differentiator& backward() const {
    std::call_once(prepared_, [&] {
      // Probabilities saturate, and their gradients with them. The logits before them don't.
      const bool closed = kind_ != Outputs::kLogits || call_.output.type != ElementType::kFloat;
      for (const bool before_softmax : {true, false}) {
        try {
          if (call_.model->differentiate && !backward_.trace && (closed || !before_softmax)) {
            backward_ = checked_backward(before_softmax);
          }
        } catch (const std::exception& error) {
          backward_ = {.remark = backward_.remark.empty() ? error.what() : backward_.remark};
        }
      }
    });
    return backward_;
  }

 private:
  [[nodiscard]] Outputs kind_of(const std::vector<float>& rows) const {
    if (kind_ == Outputs::kAuto) {
      const int length = *call_.output.length;
      std::optional<Outputs> found = kind_of_scores(rows, length);
      if (!found) {  // Logits may lie in [0, 1] by chance, but hardly for many images.
        found = kind_of_scores(call_.all_rows(probe_pictures(input_shape(), 8)), length);
      }
      if (!found) {
        throw InputError(
            fmt::format("cannot use {} as a classifier: {}", call_.model->name, kUnclearScores));
      }
      kind_ = *found;
    }
    if (kind_ == Outputs::kProbabilities && call_.output.type == ElementType::kFloat &&
        std::ranges::any_of(rows, [](float each) { return each < 0 || each > 1.001F; })) {
      throw ModelError(
          "the model's scores were taken for probabilities, but one is outside [0, 1]. Pass "
          "--outputs logits.");
    }
    return kind_;
  }

  [[nodiscard]] std::vector<Answer> answers_for(std::span<const Image> images) const {
    const std::size_t length = *call_.output.length;
    std::vector<Answer> answers;
    for (const std::span<const Image> part : call_.passes(images, call_.model->values_per_pass)) {
      const std::vector<float> rows = call_.rows(part);
      const bool is_label = call_.output.holds_a_label();
      const Outputs kind = rows.empty() || is_label ? Outputs::kAuto : kind_of(rows);
      for (std::size_t start = 0; start < part.size() * length; start += length) {
        answers.push_back(rows.empty() ? Answer()
                          : is_label
                              ? answer_for_label(rows[start], classes())
                              : Answer::from_logits(logits_from({&rows[start], length}, kind)));
      }
    }
    return answers;
  }

  /// Appends the gradients of one pass to `found`.
  void add_pass(const Differentiator& way, std::span<const Image> images, const LossSlope& slope,
                std::vector<Gradient>& found) const {
    const std::size_t batch = call_.batch_for(images);
    TracedPass pass = way.trace(call_.array_for(images));
    const std::size_t length = classes() == 2 && pass.scores.values.size() == batch ? 1 : classes();
    std::vector<float> rows = call_.rows_in(pass.scores, images, static_cast<int>(length));
    const Outputs kind = way.gives_logits ? Outputs::kLogits : kind_of(rows);
    const std::size_t first = found.size();
    for (std::size_t i = 0; i < images.size(); ++i) {
      const std::span row(&rows[i * length], length);
      const Answer answer = unclipped_answer(logits_from(row, kind));
      to_slopes(row, kind, slope_by_logits(slope(first + i, answer), answer));
      found.push_back({answer, {}});
    }
    rows.resize(batch * length);
    pass.scores.values = call_.output.classes_first ? transposed(rows, batch) : rows;
    const Array by_input = pass.pull_back(std::move(pass.scores));
    if (by_input.values.size() != batch * input_shape().size()) {
      throw ModelError(fmt::format("the model returned a gradient of shape {} for {}",
                                   sizes_text(by_input), counted(batch, "image")));
    }
    for (std::size_t i = 0; i < images.size(); ++i) {
      found[first + i].by_pixel = call_.input.gradient_of(i, by_input);
    }
  }

  /// Builds the backward pass and tests it, since a model may compute part of its scores outside
  /// its framework, and what looks like its final softmax may not be one.
  [[nodiscard]] Differentiator checked_backward(bool before_softmax) const {
    const std::vector<Image> images = probe_pictures(input_shape(), before_softmax ? 3 : 1);
    Differentiator way = call_.model->differentiate(
        {call_.array_for(std::span(images).first(1)), call_.output.name, before_softmax});
    way.gives_logits = before_softmax;
    std::vector<Gradient> found;
    const auto any_loss = [](std::size_t /*index*/, const Answer& answer) {
      return std::vector<double>(answer.log_probabilities.size(), 1);
    };
    for (const std::span<const Image> part : call_.passes(images, way.values_per_pass)) {
      add_pass(way, part, any_loss, found);
    }
    // Rounding may move scores far, and flip a label here and there.
    const bool exact = way.remark.empty() && call_.output.type == ElementType::kFloat;
    std::size_t alike = 0;
    for (std::size_t i = 0; before_softmax && deterministic_ && i < images.size(); ++i) {
      const Answer real = answers_for({&images[i], 1}).front();
      const bool close = std::ranges::equal(
          real.log_probabilities, found[i].answer.log_probabilities,
          [](float a, float b) { return std::abs(std::exp(a) - std::exp(b)) < 0.03; });
      alike += close || (!exact && real.label() == found[i].answer.label()) ? 1 : 0;
    }
    if (before_softmax && deterministic_ && alike < images.size() - (exact ? 0 : 1)) {
      throw InputError("its answers don't follow from the scores before its last step");
    }
    return way;
  }

  std::vector<Answer> answer(std::span<const Image> images) override { return answers_for(images); }

  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override {
    if (!has_gradients()) {
      throw InputError("the model gives no gradients" +
                       (backward_.remark.empty() ? "" : ": " + backward_.remark));
    }
    std::vector<Gradient> found;
    for (const std::span<const Image> part : call_.passes(images, backward_.values_per_pass)) {
      add_pass(backward_, part, slope, found);
    }
    return found;
  }

  TensorCall call_;
  bool deterministic_;
  mutable std::atomic<Outputs> kind_;
  mutable std::once_flag prepared_;
  mutable Differentiator backward_;
};

}  // namespace

void make_adapted_classifier(TensorCall call, int classes, ProbedModel& probed) {
  const auto classifier =
      std::make_shared<AdaptedClassifier>(std::move(call), classes, probed.deterministic);
  probed.classifier = classifier;
  probed.gradient_remark = [classifier] { return classifier->backward().remark; };
}

}  // namespace r2b2
