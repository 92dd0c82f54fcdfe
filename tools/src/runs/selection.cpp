#include "runs/selection.hpp"

#include <fmt/core.h>

#include <numeric>
#include <set>

#include "data/datasets/sample.hpp"
#include "data/support/files.hpp"
#include "data/support/thread_pool.hpp"
#include "runs/result_folder.hpp"

namespace r2b2 {
namespace {

using Sample = ImageSelection::Sample;

std::vector<std::string> sample_names() { return {"first", "random", "balanced"}; }

/// The run to resume, if 0.3.0 or an earlier version began it. Those took the first images, and
/// sorted numbered folders as text.
std::optional<RunHeader> early_run(const RunOptions& run) {
  std::optional<RunHeader> stored = stored_header(run);
  const auto is_sample = [](const auto& setting) { return setting.first == "sample"; };
  return stored && std::ranges::none_of(stored->settings, is_sample) ? stored : std::nullopt;
}

void require_same_folder_order(const RunOptions& run, const std::string& checksum) {
  if (std::optional<RunHeader> early = early_run(run);
      early && early->checksums["images"] != checksum) {
    throw InputError(fmt::format(
        "{0} holds a run of an earlier version, which sorted numbered folders as text. They now "
        "count as numbers. Give --out another folder, or go on with: --folder-order text --out {0}",
        run.out.string()));
  }
}

void require_own_images(const Dataset& data, const std::vector<int>& ids) {
  std::set<int> seen;
  for (const int id : ids) {
    if (id < 0 || id >= data.size()) {
      throw InputError(fmt::format("image-ids has {}, but {} has images 0 to {}", id, data.name,
                                   data.size() - 1));
    }
    if (!seen.insert(id).second) {
      throw InputError(fmt::format("image-ids has {} twice", id));
    }
  }
}

/// The ids in the order in which they are tried, with the sample's name and its warnings.
std::vector<int> candidates(const Dataset& data, const ImageSelection& selection,
                            const RunOptions& run, ChosenImages& chosen) {
  if (!selection.ids.empty()) {
    if (selection.sample) {
      throw InputError("sample and image-ids exclude each other");
    }
    require_own_images(data, selection.ids);
    chosen.sample = "given";
    return selection.ids;
  }
  const bool typical = data.label_kind == Dataset::Labels::kPublished ||
                       first_are_typical(data.labels, selection.count);
  const Sample sample =
      selection.sample.value_or(typical || early_run(run) ? Sample::kFirst : Sample::kRandom);
  chosen.sample = sample_names().at(static_cast<int>(sample));
  const Rng rng = Rng(run.seed).split("sample");
  if (sample != Sample::kFirst) {
    return sample == Sample::kRandom ? random_order(data.labels, selection.count, rng)
                                     : balanced_order(data.labels, rng);
  }
  if (!typical) {
    run.monitor.message(
        "warning: " +
        chosen.warnings.emplace_back(fmt::format(
            "{} is not shuffled, so its first {} may not stand for it. {}", data.name,
            counted(selection.count, "image"),
            selection.sample
                ? "Use --sample random."
                : "This run goes on with them; a new --out folder takes a random sample.")));
  }
  std::vector<int> all(data.size());
  std::iota(all.begin(), all.end(), 0);
  return all;
}

/// What became of one candidate.
struct Tried {
  std::optional<ChosenImage> taken;
  std::string checksum;
  /// Only where the model was asked.
  std::optional<int> answer;
  std::string failure;
};

}  // namespace

void describe(Settings& settings, ImageSelection& selection) {
  settings.add("images", selection.count, "How many images", {1}).common();
  settings.add_choice("sample", selection.sample, sample_names(),
                      "Which images (default: first, or random if the data is sorted)");
  settings.add("image-ids", selection.ids, "These images, counted from 0, in place of a sample",
               {0});
  settings.add("correct-only", selection.correct_only,
               "Take only images that the bare model gets right");
  settings.add("target", selection.target,
               "Attack toward this class, or 'next' (default: any wrong one)");
}

std::function<std::optional<int>(int)> target_rule(const std::string& target,
                                                   const std::vector<std::string>& names) {
  const auto classes = static_cast<int>(names.size());
  if (target.empty()) {
    return [](int /*label*/) { return std::nullopt; };
  }
  for (const bool by_name : {true, false}) {
    for (int i = 0; i < classes; ++i) {
      if (canonical_name(target) == canonical_name(by_name ? names[i] : std::to_string(i))) {
        return [i](int /*label*/) { return i; };
      }
    }
  }
  if (canonical_name(target) != "next") {
    throw InputError(
        fmt::format("target is '{}', but must be next, a class's name, or its number from 0 to {}",
                    printable(target), classes - 1));
  }
  return [classes](int label) { return (label + 1) % classes; };
}

std::string checksum_of(const Image& image) {
  return sha256(
      {reinterpret_cast<const char*>(image.pixels.data()), image.pixels.size() * sizeof(float)});
}

void require_same_shape(const Dataset& data, const Classifier& model) {
  if (data.labels.empty() || !data.image) {
    throw InputError("the data set is empty");
  }
  if (data.shape != model.input_shape()) {
    throw InputError(fmt::format("the model takes {} images, but those of {} are {}",
                                 to_string(model.input_shape()), data.name, to_string(data.shape)));
  }
}

void require_fit(const Dataset& data, const Classifier& model) {
  require_same_shape(data, model);
  const auto [lowest, highest] = std::minmax_element(data.labels.begin(), data.labels.end());
  if (*lowest < 0 || *highest >= model.classes()) {
    throw InputError(fmt::format("{} has the label {}, but the model's classes are 0 to {}",
                                 data.name, *lowest < 0 ? *lowest : *highest, model.classes() - 1));
  }
}

std::vector<std::string> class_names(const Dataset& data, const Classifier& model) {
  std::vector<std::string> names = data.class_names;
  while (std::ssize(names) < model.classes()) {
    names.push_back(std::to_string(names.size()));
  }
  names.resize(model.classes());
  return names;
}

std::vector<int> count_by_class(const std::vector<int>& labels, const Classifier& model) {
  std::vector<int> counts(model.classes());
  for (const int label : labels) {
    ++counts.at(label);
  }
  return counts;
}

ChosenImages choose_images(const Dataset& data, Classifier& model, const ImageSelection& selection,
                           const RunOptions& run, const DataCheck& check,
                           const std::function<bool(const ChosenImage&)>& accept) {
  require_fit(data, model);
  const auto target_of = target_rule(selection.target, class_names(data, model));
  ChosenImages chosen;
  const std::vector<int> ids = candidates(data, selection, run, chosen);
  const std::size_t wanted = selection.ids.empty() ? selection.count : ids.size();
  const auto qualifies = [&](const ChosenImage& candidate, const Image& image, Tried& tried) {
    try {
      if (selection.correct_only) {
        tried.answer = model.classify(image).label();
      }
      return tried.answer.value_or(candidate.label) == candidate.label &&
             (!accept || accept(candidate));
    } catch (const ModelError& error) {
      tried.failure = error.what();
      return true;
    }
  };
  // How many answers are reviewed: enough to reveal a setup fault that --correct-only would hide by
  // skipping the misclassified images.
  constexpr std::size_t kReviewed = 200;
  CleanAnswers answers;
  for (std::size_t next = 0; next < ids.size() && chosen.images.size() < wanted;) {
    std::vector<Tried> block(std::min(ids.size() - next, wanted - chosen.images.size()));
    run_jobs(block.size(), run.jobs, run.monitor, "", [&](std::size_t i) {
      const int id = ids[next + i];
      const ChosenImage candidate{id, data.labels[id], target_of(data.labels[id])};
      const Image image = data.image(id);
      if (candidate.target != candidate.label && qualifies(candidate, image, block[i])) {
        block[i].taken = candidate;
        block[i].checksum = checksum_of(image);
      }
    });
    const bool reviews = selection.correct_only && answers.size() < kReviewed;
    for (std::size_t i = 0; i < block.size(); ++i) {
      const auto& [taken, checksum, answer, failure] = block[i];
      if (!failure.empty()) {
        run.monitor.message(
            fmt::format("warning: image {} is taken, though it could not be tried: {}",
                        ids[next + i], failure));
      }
      if (answer) {
        answers.emplace(ids[next + i], *answer);
      }
      if (taken) {
        chosen.images.push_back(*taken);
        chosen.checksum =
            sha256(fmt::format("{} {} {} {}", chosen.checksum, taken->id, taken->label, checksum));
      }
    }
    if (reviews) {
      check.review(answers);
    }
    next += block.size();
    chosen.passed_over = static_cast<int>(next - chosen.images.size());
    if (accept) {
      run.monitor.progress("choosing images", std::ssize(chosen.images),
                           static_cast<std::int64_t>(wanted));
    }
  }
  if (chosen.images.empty()) {
    throw InputError(fmt::format("none of {} images qualifies: each is of the target class{}{}",
                                 ids.size(), selection.correct_only ? ", or misclassified" : "",
                                 accept ? ", or not contested" : ""));
  }
  chosen.further.assign(ids.begin() + chosen.passed_over + std::ssize(chosen.images), ids.end());
  if (check.renumbers_folders) {
    require_same_folder_order(run, chosen.checksum);
  }
  return chosen;
}

}  // namespace r2b2
