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

std::string why_meaningless(const EvaluationSummary& summary,
                            const EvaluationSummary::Verdict& verdict) {
  const auto first =
      std::ranges::find(summary.checks, verdict.voided_by.front(), &EvaluationSummary::Check::name);
  return fmt::format("meaningless by the check{} {}. {} {}",
                     verdict.voided_by.size() > 1 ? "s" : "", join(verdict.voided_by, " and "),
                     first->title, first->advice);
}

}  // namespace

std::optional<std::string> why_gate_fails(const EvaluationSummary& summary, double share) {
  const std::vector<EvaluationSummary::Verdict> verdicts = strongest_verdicts(summary);
  if (verdicts.empty()) {
    return "there is no verdict to judge, since no attacker that was asked for ran an attack";
  }
  for (const auto& verdict : verdicts) {
    const bool low = verdict.robust_accuracy < share;
    const bool meaningless = !verdict.voided_by.empty();
    if (low || meaningless) {
      return fmt::format(
          "with the defense {}, robust accuracy{} is {}{}{}", verdict.defense,
          against(verdict.attacker), percent(verdict.robust_accuracy),
          low ? ", under " + percent(share) : "",
          meaningless ? (low ? ", and " : ", but ") + why_meaningless(summary, verdict) : "");
    }
  }
  return std::nullopt;
}

}  // namespace r2b2
