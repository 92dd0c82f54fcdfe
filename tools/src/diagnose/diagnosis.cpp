#include "diagnose/diagnosis.hpp"
#include "data/support/text.hpp"
#include "diagnose/bit_depth.hpp"

#include <fmt/core.h>

#include <memory>

namespace r2b2 {
namespace {

/// "'cat' stands for output 3, 'dog' for output 5, ...": the first classes to which `map` gives
/// another output than the current map does.
std::string moved_classes(const LabelMap& map, const LabeledData& loaded) {
  constexpr std::size_t kShown = 3;
  std::vector<std::string> moves;
  for (std::size_t label = 0; label < map.output_of.size(); ++label) {
    if (const int output = map.output_of[label];
        output >= 0 && output != loaded.map.output_of[label]) {
      const std::vector<std::string>& names = loaded.stated.class_names;
      moves.push_back(
          fmt::format("'{}' {}for output {}",
                      label < names.size() ? printable(names[label]) : std::to_string(label),
                      moves.empty() ? "stands " : "", output));
    }
  }
  if (moves.size() > kShown) {
    moves.resize(kShown);
    moves.emplace_back("and so on,");
    return join(moves, ", ");
  }
  return join(moves, ", ") + ",";
}

class Diagnosis {
 public:
  Diagnosis(LabeledData loaded, const Inputs& inputs, bool opaque, const Context& context)
      : loaded_(std::move(loaded)),
        labels_(inputs.labels),
        monitor_(context.monitor),
        opaque_(opaque),
        only_warns_(inputs.only_warns()) {
    for (const char* name : {"mean", "std", "input-range", "channels"}) {
      chose_scaling_ = chose_scaling_ || context.settings.given(name);
    }
  }

  /// Runs first: if unused bits are the fault, a pixel scaling may also help, but would be the
  /// wrong remedy.
  void examine_bit_depth() {
    if (const std::optional<UnusedBits> found = find_unused_bits(loaded_, opaque_, monitor_)) {
      if (found->harms_the_model && !only_warns_) {
        throw InputError(found->text);
      }
      done_ = found->harms_the_model;
      warn(found->text);
    }
  }

  void examine() {
    if (done_) {
      return;
    }
    done_ = true;
    judge(search_remedy(loaded_, monitor_));
  }

  std::vector<std::string> review(const CleanAnswers& answers) {
    std::vector<Guess> guesses;
    for (const auto& [id, answer] : answers) {
      guesses.push_back({loaded_.stated.labels[id], answer});
    }
    if (!done_ && !guesses.empty() && agreement(guesses, loaded_.map).accuracy < kHealthyAccuracy) {
      if (opaque_) {
        judge(search_label_remedy(loaded_, guesses));
      } else {
        examine();
      }
    }
    return warnings_;
  }

 private:
  /// Whether the remedy changes something that the user left to a default. Pictures of another
  /// size are never fitted unasked, so their framing is always a choice.
  [[nodiscard]] bool mends_an_oversight(const Remedy::Causes& causes) const {
    if (causes.class_order) {  // An order that was fitted to other pixels is only a guess.
      return causes == Remedy::Causes{.class_order = true};
    }
    return (causes.numbering && !labels_.offset && !labels_.folder_order) ||
           ((causes.scaling || causes.color_order) && !chose_scaling_);
  }

  void judge(const Finding& finding) {
    constexpr double kFarBetter = 0.25;
    constexpr double kConvincing = 0.5;
    if (!finding.remedy) {
      return;
    }
    done_ = true;
    const Remedy& remedy = *finding.remedy;
    const std::string text = explanation(finding, loaded_, labels_);
    const double accuracy = remedy.agreement.accuracy;
    if (!only_warns_ && !finding.only_surer && accuracy >= kConvincing &&
        accuracy - finding.current.accuracy >= kFarBetter && mends_an_oversight(remedy.causes)) {
      throw InputError(fmt::format("low {} To go on as it is, pass --as-given.", text));
    }
    warn(text);
  }

  void warn(const std::string& text) {
    warnings_.push_back(text);
    monitor_.message("warning: " + text);
  }

  LabeledData loaded_;
  LabelOptions labels_;
  Monitor monitor_;
  bool opaque_;
  bool only_warns_;
  bool chose_scaling_ = false;
  bool done_ = false;
  std::vector<std::string> warnings_;
};

}  // namespace

std::optional<std::string> flags_of(const Remedy& remedy, const LabeledData& loaded,
                                    const LabelOptions& given) {
  if (remedy.causes.class_order) {
    return std::nullopt;
  }
  std::string flags = remedy.flags;
  if (remedy.map.offset != loaded.map.offset) {
    flags += fmt::format(" --label-offset {}", remedy.map.offset);
  }
  if (remedy.causes.numbering && loaded.stated.label_kind == Dataset::Labels::kFolderNumbers) {
    // Numbers need no flag, unless nothing else changes or text was asked for.
    const bool text = remedy.map.order == LabelMap::Order::kText;
    if (text || given.folder_order || (flags.empty() && loaded.map.order != remedy.map.order)) {
      flags += text ? " --folder-order text" : " --folder-order numbers";
    }
  }
  return trim(flags);
}

std::string explanation(const Finding& finding, const LabeledData& loaded,
                        const LabelOptions& given) {
  const Remedy& remedy = finding.remedy.value();
  const std::string fact =
      fmt::format("clean accuracy is {} on {}.", percent(finding.current.accuracy),
                  counted(std::ssize(finding.current.right), "sample image"));
  const std::string mended = percent(remedy.agreement.accuracy);
  if (const std::optional<std::string> flags = flags_of(remedy, loaded, given)) {
    return fmt::format("{} With {} it is {}{}, so the model seems to expect that.", fact, *flags,
                       mended, finding.only_surer ? " and the answers are surer" : "");
  }
  return fmt::format(
      "{} {} {} it is {}, so the model seems to have its classes in another order. {}", fact,
      remedy.flags.empty() ? "If" : "With " + remedy.flags + ", and if",
      moved_classes(remedy.map, loaded), mended,
      given.classes.empty()
          ? "Give --classes FILE, with the data's labels in the order of the model's outputs."
          : "Check that --classes has the data's labels in the order of the model's outputs.");
}

DataCheck diagnose(const LabeledData& loaded, const Inputs& inputs, bool opaque,
                   const Context& context) {
  const auto diagnosis = std::make_shared<Diagnosis>(loaded, inputs, opaque, context);
  diagnosis->examine_bit_depth();
  if (inputs.model.kind() == ModelSource::Kind::kFile) {
    diagnosis->examine();
  }
  return {loaded.note, loaded.renumbers_folders(),
          [diagnosis](const CleanAnswers& answers) { return diagnosis->review(answers); }};
}

}  // namespace r2b2
