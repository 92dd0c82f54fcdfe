#include "evaluate/gate.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "evaluate/summary.hpp"
#include "evaluate/tally.hpp"

namespace r2b2 {
namespace {

std::string against(Attacker attacker) {
  return attacker == Attacker::kQueries
             ? ""
             : fmt::format(" against the {} attacker", attacker_name(attacker));
}

}  // namespace

std::optional<std::string> Gate::why_missed() const {
  const auto found =
      std::ranges::find_if(figures, [](const Figure& each) { return each.failure.has_value(); });
  return found == figures.end() ? std::nullopt : found->failure;
}

std::string figure_name(const EvaluationSummary::Verdict& verdict) {
  return fmt::format("robust accuracy at {} ({})", epsilon_text(verdict.epsilon),
                     attacker_name(verdict.attacker));
}

std::string why_meaningless(const EvaluationSummary& summary,
                            const EvaluationSummary::Verdict& verdict) {
  const auto first =
      std::ranges::find(summary.checks, verdict.voided_by.front(), &EvaluationSummary::Check::name);
  return fmt::format("meaningless by the check{} {}. {} {}",
                     verdict.voided_by.size() > 1 ? "s" : "", join(verdict.voided_by, " and "),
                     first->title, first->advice);
}

Gate gate_at_level(const EvaluationSummary& summary, double share) {
  Gate gate{fmt::format("Robust accuracy must be at least {}.", percent(share))};
  for (const auto& verdict : strongest_verdicts(summary)) {
    Gate::Figure& figure = gate.figures.emplace_back(Gate::Figure{
        verdict.defense, figure_name(verdict),
        fmt::format("{} ({} to {}) of {}", percent(verdict.robust_accuracy), percent(verdict.low),
                    percent(verdict.high), counted(verdict.images, "image"))});
    const bool low = verdict.robust_accuracy < share;
    const bool meaningless = !verdict.voided_by.empty();
    if (low || meaningless) {
      figure.failure = fmt::format(
          "with the defense {}, robust accuracy{} is {}{}{}", verdict.defense,
          against(verdict.attacker), percent(verdict.robust_accuracy),
          low ? ", under " + percent(share) : "",
          meaningless ? (low ? ", and " : ", but ") + why_meaningless(summary, verdict) : "");
    }
  }
  if (gate.figures.empty()) {
    gate.figures.push_back(
        {"none", "robust accuracy", "no verdict",
         "there is no verdict to judge, since no attacker that was asked for ran an attack"});
  }
  return gate;
}

}  // namespace r2b2
