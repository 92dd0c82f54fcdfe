#include "report/evaluation_words.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "data/support/text.hpp"
#include "evaluate/tally.hpp"

namespace r2b2 {
namespace {

/// "within 8/255 of the original (L-infinity; ...)".
std::string ball_text(const EvaluationPlan& plan) {
  std::vector<std::string> epsilons(plan.epsilons.size());
  std::transform(plan.epsilons.begin(), plan.epsilons.end(), epsilons.begin(), epsilon_text);
  const std::string sizes = join(epsilons, " or ");
  if (plan.threat.norm == Norm::kL0) {
    return fmt::format("that differs from the original in at most {} pixel{}", sizes,
                       sizes == "1" ? "" : "s");
  }
  if (plan.threat.norm == Norm::kPatch) {
    return fmt::format("that differs from the original in one square of side {}", sizes);
  }
  return fmt::format("within {} of the original ({}; pixels run from 0 to 1)", sizes,
                     norm_name(plan.threat.norm));
}

}  // namespace

std::string radius_text(Norm norm, double epsilon) {
  if (norm == Norm::kL0) {
    return counted(std::llround(epsilon), "pixel");
  }
  return (norm == Norm::kPatch ? "a patch of side " : "epsilon ") + epsilon_text(epsilon);
}

std::string with_defense(const std::string& defense) {
  return defense == "none" ? "With no defense added" : "With " + defense;
}

std::string threat_model(const EvaluationPlan& plan) {
  const auto images = std::ssize(plan.images);
  std::string text =
      fmt::format("The attacker sees {}, may send {} for {}{} of {}, and wants {} for an image {}.",
                  access_name(plan.threat), counted(plan.threat.queries, "query", "queries"),
                  plan.is_audit ? "each "
                  : images > 1  ? "each of "
                                : "",
                  plan.is_audit ? "image" : counted(images, "image"), printable(plan.dataset),
                  plan.targeted ? "a chosen label" : "any wrong label", ball_text(plan));
  if (plan.correct_only) {
    text += " Only images that the bare model gets right were taken, and all shares are of those.";
  }
  if (plan.is_audit) {
    text +=
        " Where the leading attacks don't come close to fooling an image, the others get a short "
        "try.";
  }
  if (plan.cascade) {
    text += " Each attack faces only the images that those before it left standing.";
  }
  return text;
}

std::string sample_text(const EvaluationPlan& plan) {
  const std::vector<int>& in_data = plan.class_counts.data;
  std::string images = counted(std::ssize(plan.images), "image");
  const int total = std::accumulate(in_data.begin(), in_data.end(), 0);
  if (in_data.empty()) {
    return images;  // An old folder doesn't tell how they were taken.
  }
  if (total == std::ssize(plan.images)) {
    return fmt::format("the whole data set, {}", images);
  }
  const std::map<std::string, std::string> ways = {
      {"first", "the first in order"},
      {"random", "drawn at random"},
      {"balanced", "drawn at random and balanced by class"},
      {"given", "given by their ids"}};
  return fmt::format("{} of {}, {}", images, total, ways.at(plan.sample));
}

std::string class_counts_text(const EvaluationPlan& plan) {
  constexpr std::size_t kMostNamed = 12;
  const std::map<int, int> counts = images_by_label(plan);
  if (counts.size() > kMostNamed) {
    const auto [fewest, most] =
        std::ranges::minmax_element(counts, {}, &std::map<int, int>::value_type::second);
    return fmt::format("{} classes, with {}{} each", counts.size(),
                       fewest->second == most->second ? "" : fmt::format("{} to ", fewest->second),
                       counted(most->second, "image"));
  }
  std::vector<std::string> parts;
  parts.reserve(counts.size());
  for (const auto& [label, count] : counts) {
    parts.push_back(fmt::format("{}: {}", printable(plan.classes.at(label)), count));
  }
  return join(parts, ", ");
}

std::vector<std::string> assumptions_of(const EvaluationPlan& plan) {
  std::vector<std::string> lines = plan.assumed;
  if (plan.unreadable > 0) {
    lines.push_back(
        fmt::format("{} left out of every figure.",
                    counted(plan.unreadable, "unreadable picture is", "unreadable pictures are")));
  }
  if (plan.other_files > 0) {
    lines.push_back(fmt::format("The data's folder also has {}, which no figure includes.",
                                counted(plan.other_files, "other file")));
  }
  return lines;
}

}  // namespace r2b2
