#include "evaluate/same_endpoint.hpp"

#include <fmt/core.h>

#include <cmath>

namespace r2b2 {
namespace {

/// From 0 for the same answer to 1 for another label.
double change_between(const CleanAnswer& a, const CleanAnswer& b) {
  return a.label != b.label ? 1
                            : std::abs(a.margin - b.margin) / (1 + std::max(a.margin, b.margin));
}

}  // namespace

std::map<int, CleanAnswer> answers_to_keep(const std::map<int, CleanAnswer>& answers) {
  constexpr std::ptrdiff_t kEnough = 16;
  return {answers.begin(), std::next(answers.begin(), std::min(kEnough, std::ssize(answers)))};
}

void require_same_endpoint(const TrialRunner& runner, const EvaluationRecord& record) {
  constexpr double kRounding = 0.01;
  constexpr double kBeyondNoise = 3;
  std::vector<ChosenImage> images;
  for (const auto& [id, answer] : record.plan.probes.first_answers) {
    images.push_back({id, runner.data.labels.at(id)});
  }
  const auto ask = [&] { return runner.clean_stream(DefenseStack("none"), images).answers; };
  const auto change = [](const std::map<int, CleanAnswer>& now,
                         const std::map<int, CleanAnswer>& then) {
    double sum = 0;
    for (const auto& [id, answer] : now) {
      // A guard may refuse an image that it has seen before.
      sum += then.contains(id) && answer.label >= 0 ? change_between(answer, then.at(id)) : 0;
    }
    return sum / static_cast<double>(now.size());
  };
  if (images.empty()) {
    return;
  }
  const std::map<int, CleanAnswer> now = ask();
  if (const double since = change(now, record.plan.probes.first_answers);
      since > kRounding && since > kBeyondNoise * change(now, ask())) {
    throw InputError(fmt::format(
        "the endpoint has changed since the run in {} began: it answers the same clean images "
        "otherwise. A run is about one model, so give --out another folder.",
        record.folder.string()));
  }
}

}  // namespace r2b2
