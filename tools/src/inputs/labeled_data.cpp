#include "inputs/labeled_data.hpp"

#include <fmt/core.h>

#include <cstdlib>

#include "data/datasets/sample.hpp"
#include "runs/selection.hpp"

namespace r2b2 {
namespace {

/// Whether the model's answers fit the label map `rival` better than `usual`. Queries only images
/// on which the two differ, and only until one is well ahead.
bool answers_favor(const LabelMap& rival, const LabelMap& usual, const Dataset& data,
                   Classifier& model) {
  constexpr int kClearLead = 4;
  constexpr int kMostImages = 30;
  int lead = 0;
  int asked = 0;
  for (const int id : balanced_order(data.labels, Rng(0))) {
    const int label = data.labels[id];
    if (rival.output_of[label] == usual.output_of[label]) {
      continue;
    }
    if (std::abs(lead) == kClearLead || ++asked > kMostImages) {
      break;
    }
    try {
      const int answer = model.classify(data.image(id)).label();
      lead += answer == rival.output_of[label] ? 1 : answer == usual.output_of[label] ? -1 : 0;
    } catch (const ModelError&) {
      continue;  // The run reports either error itself, if it takes the image.
    } catch (const InputError&) {
      continue;
    }
  }
  return lead > 1;
}

bool differs_as_text(const Dataset& stated) {
  const LabelMap text = plain_map(stated, LabelMap::Order::kText, 0);
  return std::any_of(stated.labels.begin(), stated.labels.end(),
                     [&](int label) { return text.output_of[label] != label; });
}

std::string note_on(const LabelMap& map, const Dataset& stated) {
  if (map.order == LabelMap::Order::kImageNet) {
    return fmt::format(
        "The labels are WordNet ids, taken in ImageNet's usual order from output {} on.",
        map.offset);
  }
  const bool two_orders = map.order != LabelMap::Order::kClasses && differs_as_text(stated);
  if (!two_orders) {
    return map.offset == 0 ? "" : fmt::format("Label k stands for output k{:+}.", map.offset);
  }
  const int last = *std::max_element(stated.labels.begin(), stated.labels.end());
  return fmt::format("The folders' names are {}: folder {} is output {}.",
                     map.order == LabelMap::Order::kText
                         ? "taken in text order, as torchvision sorts them"
                         : "taken as numbers, in numeric order",
                     stated.class_names[last], map.output_of[last]);
}

}  // namespace

LabeledData load_labeled_data(Inputs& inputs, const Context& context) {
  auto [stated, probed] = inputs.load_data_and_model(context);
  Classifier& model = *probed.classifier;
  require_same_shape(stated, model);
  // A program may have put the model's outputs in place of the labels that were read.
  const auto has_no_name = [&names = stated.class_names](int label) {
    return label < 0 || label >= std::ssize(names) || names[label].empty();
  };
  if (std::any_of(stated.labels.begin(), stated.labels.end(), has_no_name)) {
    stated.label_kind = Dataset::Labels::kNumbers;
  }
  const std::vector<LabelMap> maps = label_maps(stated, inputs.labels, model.classes());
  const LabelMap& map =
      maps.size() > 1 && answers_favor(maps[1], maps[0], stated, model) ? maps[1] : maps[0];
  const std::string note = note_on(map, stated);
  if (!note.empty()) {
    context.monitor.message(note);
  }
  Dataset data = relabeled(stated, map, inputs.labels, model.classes());
  return {std::move(probed),
          std::move(data),
          std::move(stated),
          map,
          note,
          inputs.data.options.bit_depth};
}

bool LabeledData::renumbers_folders() const {
  return map.order == LabelMap::Order::kNumbers && differs_as_text(stated);
}

}  // namespace r2b2
