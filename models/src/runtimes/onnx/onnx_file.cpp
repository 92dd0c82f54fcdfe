#include "runtimes/onnx/onnx_file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>

#include "data/support/files.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

[[noreturn]] void refuse_as_cut_short(const fs::path& file, std::size_t size,
                                      const char* or_else = "") {
  throw InputError(
      fmt::format("{} is incomplete: it is cut short after {} bytes{}. Copy or download it again.",
                  file.string(), size, or_else));
}

/// The content of each file of weights, by its name in the model.
using WeightFiles = std::map<std::string, std::string>;

void take_in_weights(onnx::Tensor& tensor, const fs::path& model, WeightFiles& files) {
  std::map<std::string, std::string> place;
  for (const auto& entry : tensor.external_data()) {
    place[entry.key()] = entry.value();
  }
  const fs::path name = place["location"];
  const fs::path file = model.parent_path() / name;
  if (name.empty()) {
    return;
  }
  if (name.is_absolute() || std::count(name.begin(), name.end(), "..") > 0) {
    throw InputError(fmt::format("{} asks for weights from outside its folder: {}", model.string(),
                                 name.string()));
  }
  if (std::error_code ignored; !fs::is_regular_file(file, ignored)) {
    throw InputError(fmt::format("{} keeps its weights in {}, which is missing. Copy both files.",
                                 model.string(), file.string()));
  }
  const std::string& bytes = files.contains(name) ? files[name] : files[name] = read_file(file);
  const std::size_t offset = std::strtoull(place["offset"].c_str(), nullptr, 10);
  const std::size_t length = std::strtoull(place["length"].c_str(), nullptr, 10);
  if (offset > bytes.size() || length > bytes.size() - offset) {
    refuse_as_cut_short(file, bytes.size());
  }
  tensor.set_raw_data(bytes.substr(offset, length > 0 ? length : std::string::npos));
  tensor.clear_external_data();
  tensor.clear_data_location();
}

void take_in_weights(onnx::Graph& graph, const fs::path& model, WeightFiles& files) {
  for (onnx::Tensor& tensor : *graph.mutable_initializer()) {
    take_in_weights(tensor, model, files);
  }
  for (onnx::Node& node : *graph.mutable_node()) {
    for (onnx::Attribute& each : *node.mutable_attribute()) {
      if (each.has_t()) {
        take_in_weights(*each.mutable_t(), model, files);
      } else if (each.has_g()) {
        take_in_weights(*each.mutable_g(), model, files);
      }
    }
  }
}

/// Replaces ZipMap, which only attaches keys to a row of scores, with Identity. Returns whether
/// there was one.
bool replace_maps_by_rows(onnx::Graph& graph) {
  constexpr int kFloat32 = 1;
  std::set<std::string> maps;
  for (onnx::Node& node : *graph.mutable_node()) {
    if (node.input_size() == 1 && node.output_size() == 1 &&
        (node.op_type() == "ZipMap" ||
         (node.op_type() == "Identity" && maps.contains(node.input(0))))) {
      node.set_op_type("Identity");
      node.clear_domain();
      node.clear_attribute();
      maps.insert(node.output(0));
    }
  }
  for (auto* values : {graph.mutable_output(), graph.mutable_value_info()}) {
    for (onnx::Value& value : *values) {
      if (maps.contains(value.name())) {
        value.clear_type();
        value.mutable_type()->mutable_tensor_type()->set_elem_type(kFloat32);
      }
    }
  }
  return !maps.empty();
}

}  // namespace

void refuse_as_too_old(const fs::path& file, int opset) {
  throw InputError(fmt::format(
      "{} is too old for ONNX Runtime, which runs opset {} and later: it has opset {}. Export the "
      "model again, as with opset_version=17, or get a newer file of it.",
      file.string(), kOldestOpset, opset));
}

OnnxFile read_onnx_file(const fs::path& file) {
  const std::string bytes = read_file(file);
  if (bytes.starts_with("version https://git-lfs")) {
    throw InputError(
        fmt::format("{} is a Git LFS pointer, not the model. Run: git lfs pull", file.string()));
  }
  OnnxFile found{{}, sha256(bytes)};
  // The opsets are written after the graph, so a file without them may be truncated. An ONNX file
  // starts with field number 1, whose tag is the byte 8.
  if (const bool parsed = found.model.ParseFromString(bytes);
      !parsed || found.model.opset_import().empty()) {
    // Files of ONNX's first two formats state no opset.
    if (parsed && found.model.has_graph() && found.model.has_ir_version() &&
        found.model.ir_version() < 3) {
      refuse_as_too_old(file, 1);
    }
    if ((bytes.size() < 2 || bytes[0] == 8) &&
        (parsed || !onnx::Anything().ParseFromString(bytes))) {
      refuse_as_cut_short(file, bytes.size(), ", or is a damaged ONNX file");
    }
    throw InputError(fmt::format("{} is damaged, or not an ONNX file", file.string()));
  }
  WeightFiles weights;
  take_in_weights(*found.model.mutable_graph(), file, weights);
  for (const auto& [name, content] : weights) {
    found.checksum = sha256(found.checksum + sha256(content));
  }
  found.had_maps = replace_maps_by_rows(*found.model.mutable_graph());
  // A file that uses only operators of ZipMap's domain need not state the standard opset, which
  // Identity needs.
  if (found.had_maps && opset_of(found.model) == 0) {
    found.model.add_opset_import()->set_version(kOldestOpset);
  }
  return found;
}

int opset_of(const onnx::Model& model) {
  const auto found = std::ranges::find_if(model.opset_import(), [](const auto& opset) {
    return opset.domain().empty() || opset.domain() == "ai.onnx";
  });
  return found == model.opset_import().end() ? 0 : static_cast<int>(found->version());
}

std::vector<const onnx::Node*> nodes_for(const onnx::Graph& graph, const std::string& output) {
  std::vector<const onnx::Node*> nodes;
  std::set<std::string> needed = {output};
  for (int i = graph.node_size() - 1; i >= 0; --i) {
    const onnx::Node& node = graph.node(i);
    if (std::ranges::any_of(node.output(), [&](auto& name) { return needed.contains(name); })) {
      nodes.insert(nodes.begin(), &node);
      needed.insert(node.input().begin(), node.input().end());
      needed.erase("");
    }
  }
  return nodes;
}

const onnx::Attribute& attribute(const onnx::Node& node, std::string_view name) {
  const auto found = std::ranges::find(node.attribute(), name, &onnx::Attribute::name);
  return found == node.attribute().end() ? onnx::Attribute::default_instance() : *found;
}

std::int64_t integer(const onnx::Node& node, std::string_view name, std::int64_t otherwise) {
  return attribute(node, name).has_name() ? attribute(node, name).i() : otherwise;
}

float number(const onnx::Node& node, std::string_view name, float otherwise) {
  return attribute(node, name).has_name() ? attribute(node, name).f() : otherwise;
}

Integers integers(const onnx::Node& node, std::string_view name, Integers otherwise) {
  const auto& values = attribute(node, name).ints();
  return values.empty() ? std::move(otherwise) : Integers(values.begin(), values.end());
}

}  // namespace r2b2
