// The checks of what a defense does to innocent queries.

#include <fmt/core.h>

#include "data/support/text.hpp"
#include "evaluate/checks.hpp"

namespace r2b2 {
namespace {

/// More than 2 in a hundred, and more than bad luck with a small sample.
bool is_much(int count, int images) { return count >= 3 && 50 * count > images; }

}  // namespace

void check_harm(const std::vector<EvaluationSummary::Harm>& harms, int images, Checks& checks) {
  for (const EvaluationSummary::Harm& harm : harms) {
    if (is_much(harm.spoiled - harm.mended, images)) {
      checks.push_back(
          {.name = "clean-harm",
           .title = "A defense spoils answers for innocent images.",
           .message =
               fmt::format("The defense {} spoils the answers for {} of {}, and mends {}.",
                           harm.defense, harm.spoiled, counted(images, "clean image"), harm.mended),
           .advice = "Weigh that against what it holds. The table of harm has the classes.",
           .defense = harm.defense});
    }
    if (const auto& copies = harm.ordinary; copies && is_much(copies->alarms, copies->images)) {
      checks.push_back(
          {.name = "false-alarms",
           .title = "A defense takes ordinary copies of a picture for an attack.",
           .message = fmt::format("After 8 ordinary copies of each, the defense {} takes {} of {} "
                                  "for an attack, or refuses them.",
                                  harm.defense, copies->alarms, counted(copies->images, "image")),
           .advice = "Expect false alerts where clients send one picture several times.",
           .defense = harm.defense});
    }
    if (const auto& done = harm.by_attacker;
        done && is_much(done->wrong + done->refused, done->images)) {
      checks.push_back(
          {.name = "attacker-harm",
           .title = "An attacker can turn a defense against innocent clients.",
           .message = fmt::format(
               "After an attacker's queries ({}), the defense {} gives a wrong label for {} of {}, "
               "and refuses {}.",
               join(done->attacks, ", "), harm.defense, done->wrong,
               counted(done->images, "clean image"), done->refused),
           .advice = "Don't share this defense's state between clients who may be hostile.",
           .defense = harm.defense});
    }
  }
}

}  // namespace r2b2
