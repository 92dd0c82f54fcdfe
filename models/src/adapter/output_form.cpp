#include "models/adapter/output_form.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// Axes of size 1 don't count, as in [1, classes, 1, 1].
template <class Sizes>
int row_length(const Sizes& axes) {
  constexpr std::int64_t kMostScores = 1 << 24;
  const auto longest =
      axes.empty() ? 1 : static_cast<std::int64_t>(*std::max_element(axes.begin(), axes.end()));
  const auto others = std::count_if(axes.begin(), axes.end(), [](auto size) { return size != 1; });
  return others > 1 || longest > kMostScores ? 0 : static_cast<int>(longest);
}

bool is_name_of_scores(const std::string& name) {
  const auto names = {"logits", "logit", "scores", "probabilities", "probs", "log_probs"};
  return std::find(names.begin(), names.end(), lowercase(name)) != names.end();
}

std::string listed(const std::vector<OutputForm>& outputs) {
  std::vector<std::string> parts;
  parts.reserve(outputs.size());
  for (const OutputForm& output : outputs) {
    const bool is_row = output.length.value_or(0) > 0;
    parts.push_back(
        fmt::format("{}{}", output.name.empty() ? "a tensor" : "'" + printable(output.name) + "'",
                    is_row ? " (" + counted(*output.length, "value") + ")" : ""));
  }
  return join(parts, ", ");
}

OutputForm output_by_key(const std::vector<OutputForm>& outputs, const std::string& key) {
  auto found = std::find_if(outputs.begin(), outputs.end(),
                            [&](const OutputForm& output) { return output.name == key; });
  for (int place = 0; place < std::ssize(outputs) && found == outputs.end(); ++place) {
    found = key == std::to_string(place) ? outputs.begin() + place : found;
  }
  if (found == outputs.end()) {
    throw InputError(fmt::format("it returns nothing under the output-key '{}', but {}",
                                 printable(key), listed(outputs)));
  }
  if (!found->holds_scores() && !found->holds_a_label()) {
    throw InputError(fmt::format("its output '{}' is not one score for each image and class",
                                 printable(found->name)));
  }
  return *found;
}

}  // namespace

OutputForm OutputForm::declared(const DeclaredTensor& output, std::optional<int> fixed_batch) {
  OutputForm form{output.name, output.type};
  if (!output.sizes) {
    return form;
  }
  DeclaredSizes axes = *output.sizes;
  // A dynamic axis is taken for the batch only if others follow: alone, it may be the classes.
  if (!axes.empty() && (axes[0] == fixed_batch || (axes[0] < 1 && axes.size() > 1))) {
    axes.erase(axes.begin());
  }
  if (std::all_of(axes.begin(), axes.end(), [](std::int64_t size) { return size > 0; })) {
    form.length = row_length(axes);
  } else if (axes.size() == 1 && output.sizes->size() == 1 &&
             output.type == ElementType::kInteger) {
    form.length = 1;
  }
  return form;
}

OutputForm OutputForm::returned(const ReturnedTensor& output, int images) {
  std::vector<std::size_t> axes = output.array.sizes;
  if (images > 1) {
    if (axes.size() == 2 && axes[0] != axes[1] && axes[1] == static_cast<std::size_t>(images)) {
      return {output.name, output.type, row_length(std::vector{axes[0]}), true};
    }
    if (axes.empty() || axes[0] != static_cast<std::size_t>(images)) {
      return {output.name, output.type, 0};
    }
    axes.erase(axes.begin());
  }
  return {output.name, output.type, row_length(axes)};
}

bool OutputForm::holds_scores() const {
  const bool is_byte = type == ElementType::kUint8 || type == ElementType::kInt8;
  return length.value_or(0) > (is_byte ? 1 : 0) && (is_byte || type == ElementType::kFloat);
}

bool OutputForm::holds_a_label() const {
  return length == 1 && (type == ElementType::kInteger || type == ElementType::kUint8);
}

OutputForm pick_output(const std::vector<OutputForm>& outputs, const std::string& key,
                       std::optional<int> classes, std::vector<std::string>& warnings) {
  if (!key.empty()) {
    return output_by_key(outputs, key);
  }
  std::vector<OutputForm> left = outputs;
  const auto prefer = [&](const auto& is_better) {
    if (std::any_of(left.begin(), left.end(), is_better)) {
      std::erase_if(left, std::not_fn(is_better));
    }
  };
  std::erase_if(left,
                [](const auto& each) { return !each.holds_scores() && !each.holds_a_label(); });
  // A lone number beside a label is that label's confidence.
  prefer([](const OutputForm& each) { return each.length > 1; });
  prefer([](const OutputForm& each) { return each.holds_a_label(); });
  prefer([](const OutputForm& each) { return is_name_of_scores(each.name); });
  prefer([&](const OutputForm& each) { return each.length == classes; });
  if (left.empty()) {
    throw ModelError(fmt::format("it returns {}, and no row of scores for each image",
                                 outputs.empty() ? "nothing" : listed(outputs)));
  }
  // Logits and probabilities of the same length are equivalent, so the first will do.
  if (std::all_of(left.begin() + 1, left.end(), [&](const OutputForm& each) {
        return is_name_of_scores(each.name) && each.length == left.front().length;
      })) {
    return left.front();
  }
  // Features are usually many times wider than scores, but ImageNet's 1,000 classes rival them.
  constexpr int kFeaturesPerClass = 4;
  const std::string all = listed(left);
  std::ranges::sort(left, {}, &OutputForm::length);
  if (*left[1].length < kFeaturesPerClass * *left[0].length) {
    throw InputError(
        fmt::format("it returns {}. Say with --output-key which holds the scores", all));
  }
  warnings.push_back(fmt::format(
      "the model returns {}. Taking the shortest for the scores; --output-key picks another.",
      all));
  return left.front();
}

}  // namespace r2b2
