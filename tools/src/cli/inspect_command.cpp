#include <fmt/core.h>

#include "cli/command.hpp"
#include "data/support/json.hpp"
#include "data/support/text.hpp"
#include "diagnose/bit_depth.hpp"
#include "diagnose/diagnosis.hpp"
#include "models/adapter/conventions.hpp"
#include "models/adapter/model_folder.hpp"
#include "report/table.hpp"

namespace r2b2 {
namespace {

class InspectCommand : public Command {
 public:
  void describe(Settings& settings) override {
    inputs_.describe(settings);
    inputs_.describe_labels(settings);
    for (const char* name : {"input-shape", "mean", "std", "input-range", "channels"}) {
      settings.at(name).common();
    }
  }

  [[nodiscard]] std::string examples() const override {
    return "Examples:\n  r2b2 inspect m.pt\n  r2b2 inspect m.pt --dataset cifar10    # also finds "
           "the best scaling of pixels";
  }

  int run(const Invocation& call) override {
    if (!call.arguments.empty()) {
      inputs_.model.location = call.only_argument("one model file");
    }
    std::optional<LabeledData> data;
    ProbedModel probed;
    if (inputs_.data.name.empty()) {
      probed = inputs_.load_model(std::nullopt, call.context());
    } else {
      inputs_.fits_any_picture = true;
      probed = data.emplace(load_labeled_data(inputs_, call.context())).model;
      data->jobs = std::nullopt;
      if (inputs_.fits_any_picture) {
        call.console.message(inputs_.assumed.front());
      }
    }
    Json facts = facts_of(probed);
    Table table{{"model", inputs_.model.name()}, {}, 2};
    for (const auto& [name, value] : facts.items()) {
      table.rows.push_back({join(split(name, "_"), " "),
                            value.is_string() ? value.get<std::string>() : value.dump()});
    }
    std::string text = table.as_text();
    facts["warnings"] = probed.warnings;
    text += data ? compare_conventions(*data, facts, call.context())
                 : "\nScaling and color order can't be probed. With --dataset, the usual ones are "
                   "tried.\n";
    call.console.result(text, to_text(facts, 2));
    return 0;
  }

 private:
  Json facts_of(ProbedModel& probed) {
    Json facts = {{"sha256", inputs_.checksums["model"]},
                  {"classes", probed.classifier->classes()}};
    Settings settings;
    r2b2::describe(settings, probed.conventions);
    for (const Setting& setting : settings.all()) {
      if (const auto items = setting.show(); !items.empty()) {
        facts[join(split(setting.name, "-"), "_")] = join(items, ",");
      }
    }
    facts["precision"] = probed.precision;
    facts["batch_size"] = probed.fixed_batch ? Json(*probed.fixed_batch) : Json("any");
    facts["saved_on"] = probed.saved_on;
    facts["deterministic"] = probed.deterministic;
    facts["runs"] = probed.form;
    return facts;
  }

  /// The usual conventions, each by its flags. The best comes first.
  static std::vector<std::pair<std::string, Agreement>> ranked_conventions(
      const LabeledData& loaded, const Monitor& monitor) {
    const PixelSearch search(loaded, monitor, /*thorough=*/true);
    const std::vector<ModelOptions> usual = usual_conventions(loaded.data.shape.channels);
    std::vector<std::pair<std::string, Agreement>> scores;
    scores.reserve(usual.size());
    for (const ModelOptions& conventions : usual) {
      scores.emplace_back(
          flags_between(usual.front(), conventions),
          agreement(search.guesses(search.as_requested(), conventions), loaded.map));
    }
    std::stable_sort(scores.begin(), scores.end(), [](const auto& a, const auto& b) {
      return a.second.merit() > b.second.merit();
    });
    return scores;
  }

  std::string compare_conventions(const LabeledData& loaded, Json& facts,
                                  const Context& context) const {
    const auto scores = ranked_conventions(loaded, context.monitor);
    Table table{{"flags", "images", "accuracy", "log-likelihood"}, {}};
    for (const auto& [flags, score] : scores) {
      table.rows.push_back({flags.empty() ? "(none)" : flags, std::to_string(score.right.size()),
                            percent(score.accuracy), fmt::format("{:.3f}", score.likelihood)});
      facts["conventions"].push_back(
          {{"flags", flags}, {"accuracy", score.accuracy}, {"log_likelihood", score.likelihood}});
    }
    facts["best_flags"] = nullptr;
    if (const auto bits = find_unused_bits(loaded, false, context.monitor);
        bits && bits->harms_the_model) {
      facts["warnings"].push_back(bits->text);
      return fmt::format("\n{}\nAs given, {}\n", table.as_text(), bits->text);
    }
    // No scaling is the best while the labels or the crop are at fault.
    const Finding finding = search_remedy(loaded, context.monitor);
    if (const auto& remedy = finding.remedy;
        remedy &&
        (remedy->causes.framing || remedy->causes.numbering || remedy->causes.class_order)) {
      if (const auto flags = flags_of(*remedy, loaded, inputs_.labels)) {
        facts["best_flags"] = *flags;
      }
      const std::string text = explanation(finding, loaded, inputs_.labels);
      facts["warnings"].push_back(text);
      return fmt::format("\n{}\nAs given, {}\n", table.as_text(), text);
    }
    constexpr int kEnoughImages = 30;
    const int images = loaded.data.size();
    const auto& [flags, best] = scores.front();
    if (images < kEnoughImages && best.accuracy <= scores[1].second.accuracy + 2.5 / images) {
      return fmt::format("\n{}\n{} images are too few to tell which is best. Give {} or more.\n",
                         table.as_text(), images, kEnoughImages);
    }
    std::vector<std::string> tied;
    for (const auto& [other, score] : std::span(scores).subspan(1)) {
      if (!is_clearly_better(best, score)) {
        tied.push_back(other.empty() ? "no flags" : other);
      }
    }
    facts["tied_flags"] = tied;
    if (!tied.empty()) {
      // Flags that do no better than none would only be a guess.
      facts["best_flags"] = std::ranges::count(tied, "no flags") > 0 ? Json() : Json(flags);
      return fmt::format(
          "\n{}\nLikeliest: {}. But chance explains its lead over: {}. Look up how the model was "
          "trained, and write that as YAML keys in {}.\n",
          table.as_text(), flags.empty() ? "no flags" : flags, join(tied, "; "),
          conventions_file(model_file_in(inputs_.model.location)).string());
    }
    facts["best_flags"] = flags;
    const std::string advice =
        flags.empty()
            ? "no flags."
            : fmt::format("{}. To keep that, write the same as YAML keys in {}.", flags,
                          conventions_file(model_file_in(inputs_.model.location)).string());
    return fmt::format("\n{}\nBest: {}\n", table.as_text(), advice);
  }

  Inputs inputs_;
};

}  // namespace

std::unique_ptr<Command> inspect_command() { return std::make_unique<InspectCommand>(); }

}  // namespace r2b2
