#pragma once

#include <optional>
#include <string>
#include <vector>

#include "r2b2/evaluate.hpp"

namespace r2b2 {

/// What a gate has judged.
struct Gate {
  struct Figure {
    std::string defense;
    /// Such as "clean accuracy".
    std::string name;
    std::string result;
    /// Why it doesn't pass, as a whole clause.
    std::optional<std::string> failure;
  };

  /// As a sentence.
  std::string rule;
  std::vector<Figure> figures;
  /// The images that got worse: each one's name, and how.
  std::vector<std::pair<std::string, std::string>> worse;

  /// The first failure, if there is any.
  [[nodiscard]] std::optional<std::string> why_missed() const;
};

/// `--fail-under share`. It judges the strongest attacker that was asked for, and never passes on a
/// figure that a check calls meaningless.
Gate gate_at_level(const EvaluationSummary& summary, double share);

/// "robust accuracy at 4/255 (white-box)".
std::string figure_name(const EvaluationSummary::Verdict& verdict);

/// For a verdict that a check voids: which check, and what to do.
std::string why_meaningless(const EvaluationSummary& summary,
                            const EvaluationSummary::Verdict& verdict);

}  // namespace r2b2
