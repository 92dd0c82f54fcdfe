#pragma once

#include <onnx.pb.h>

#include <filesystem>
#include <string>
#include <vector>

namespace r2b2 {

using Integers = std::vector<std::int64_t>;

struct OnnxFile {
  /// With the weights that the file keeps beside it.
  onnx::Model model;
  /// Covers those weights too.
  std::string checksum;
  /// The file returns scores in a map. `model` returns them as a tensor.
  bool had_maps = false;
};

/// Throws InputError for a file that is cut short, lacks its weights, or is no ONNX.
OnnxFile read_onnx_file(const std::filesystem::path& file);

inline constexpr int kOldestOpset = 7;
[[noreturn]] void refuse_as_too_old(const std::filesystem::path& file, int opset);

/// The version of the standard operators.
int opset_of(const onnx::Model& model);

/// The nodes that `output` depends on, in the graph's order.
std::vector<const onnx::Node*> nodes_for(const onnx::Graph& graph, const std::string& output);

/// An empty one if the node has none of that name.
const onnx::Attribute& attribute(const onnx::Node& node, std::string_view name);
std::int64_t integer(const onnx::Node& node, std::string_view name, std::int64_t otherwise);
float number(const onnx::Node& node, std::string_view name, float otherwise);
Integers integers(const onnx::Node& node, std::string_view name, Integers otherwise = {});

inline bool has_input(const onnx::Node& node, int position) {
  return position < node.input_size() && !node.input(position).empty();
}

}  // namespace r2b2
