// A defender file of format 2 is a safetensors file: the length of a JSON header, that header, and
// the tensors. The header's metadata has the layers and the fitted numbers. Weights are bfloat16.
// Format 3 adds two keys to the metadata: "any-size" and "moves".
// The last tensor is the SHA-256, in hexadecimal, of every byte before it.

#include "models/kit/kit_file.hpp"

#include <fmt/core.h>

#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "data/support/files.hpp"
#include "data/support/json.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

constexpr std::size_t kLengthBytes = 8;
constexpr std::size_t kChecksumBytes = 64;
constexpr std::string_view kKitStart = R"({"__metadata__":{"r2b2-defender":)";

static_assert(std::endian::native == std::endian::little);

class KitWriter {
 public:
  Json add_network(const NetworkWeights& network, const std::string& name) {
    Json layers = Json::array();
    for (const GraphNode& layer : network.layers) {
      const int side = layer.window.size[0];
      if (layer.kind == GraphNode::Kind::kConvolution) {
        const std::size_t inputs = layer.weights.size() / layer.channels / side / side;
        add_tensor(fmt::format("{}.{}.weights", name, layers.size()), layer.weights,
                   {layer.channels, side, side, inputs});
        add_tensor(fmt::format("{}.{}.biases", name, layers.size()), layer.biases,
                   Json::array({layer.channels}));
      }
      layers.push_back({static_cast<int>(layer.kind), layer.input, layer.other, layer.channels,
                        side, layer.window.stride[0], layer.window.padding[0], layer.relu});
    }
    return {{"gain", network.gain}, {"layers", layers}};
  }

  std::string finish(const Json& description) {
    describe("sha256", "U8", Json::array({kChecksumBytes}), kChecksumBytes);
    Json header = {{"__metadata__", {{"r2b2-defender", description.dump()}}}};
    header.update(tensors_);
    std::string text = header.dump();
    text.append(-text.size() % kLengthBytes, ' ');
    const std::uint64_t length = text.size();
    const std::string file =
        std::string(reinterpret_cast<const char*>(&length), kLengthBytes) + text + data_;
    return file + sha256(file);
  }

 private:
  void describe(const std::string& name, const char* type, const Json& sizes, std::size_t bytes) {
    tensors_[name] = {
        {"dtype", type}, {"shape", sizes}, {"data_offsets", {data_.size(), data_.size() + bytes}}};
  }

  void add_tensor(const std::string& name, const std::vector<float>& values, const Json& sizes) {
    describe(name, "BF16", sizes, 2 * values.size());
    for (const float value : values) {
      const std::uint32_t rounded = std::bit_cast<std::uint32_t>(value) + 0x8000U;
      data_ += {static_cast<char>(rounded >> 16U), static_cast<char>(rounded >> 24U)};
    }
  }

  Json tensors_ = Json::object();
  std::string data_;
};

void require_valid(bool condition) {
  if (!condition) {
    throw std::invalid_argument("a number is out of range");
  }
}

double number_within(const Json& json, double low, double high) {
  const double value = json;
  require_valid(value >= low && value <= high);
  return value;
}

int count_in(const Json& json, int low) { return static_cast<int>(number_within(json, low, 1e4)); }

std::vector<float> tensor_in(const Json& tensor, std::string_view data) {
  const std::size_t begin = tensor.at("data_offsets").at(0);
  const std::size_t end = tensor.at("data_offsets").at(1);
  require_valid(tensor.at("dtype") == "BF16" && begin <= end && end <= data.size());
  std::vector<float> values((end - begin) / 2);
  for (std::size_t i = 0; i < values.size(); ++i) {
    std::uint16_t half = 0;
    std::memcpy(&half, &data[begin + 2 * i], 2);
    values[i] = std::bit_cast<float>(std::uint32_t{half} << 16U);
    require_valid(std::isfinite(values[i]));
  }
  return values;
}

NetworkWeights network_in(const Json& description, const std::string& name, const Json& header,
                          std::string_view data) {
  const Json& json = description.at(name);
  NetworkWeights network{static_cast<float>(number_within(json.at("gain"), 0, 1e4))};
  for (const Json& row : json.at("layers")) {
    const int kind = count_in(row.at(0), 0);
    require_valid(kind <= static_cast<int>(GraphNode::Kind::kMean));
    GraphNode layer{static_cast<GraphNode::Kind>(kind),
                    count_in(row.at(1), 0),
                    count_in(row.at(2), 0),
                    static_cast<int>(number_within(row.at(3), 0, 1e6)),
                    SlidingWindow::square(count_in(row.at(4), 1), count_in(row.at(5), 1),
                                          static_cast<int>(number_within(row.at(6), 0, 1))),
                    kind == 0 && row.at(7).get<bool>()};
    if (layer.kind == GraphNode::Kind::kConvolution) {
      const std::string prefix = fmt::format("{}.{}.", name, network.layers.size());
      layer.weights = tensor_in(header.at(prefix + "weights"), data);
      layer.biases = tensor_in(header.at(prefix + "biases"), data);
    }
    network.layers.push_back(std::move(layer));
  }
  return network;
}

Json move_json(const Move& move, const Calibration& calibration) {
  return {{"quality", move.quality},
          {"zoom", move.zoom},
          {"mirror", move.mirror},
          {"weights", calibration.weights},
          {"biases", calibration.biases}};
}

void read_move(const Json& json, Move& move, Calibration& calibration) {
  move = {static_cast<int>(number_within(json.at("quality"), 0, 100)),
          number_within(json.at("zoom"), 0.1, 1), json.at("mirror")};
  calibration = {json.at("weights"), json.at("biases")};
  require_valid(calibration.weights.size() ==
                calibration.biases.size() * calibration.biases.size());
}

KitWeights kit_in(std::string_view content, const std::string& name) {
  std::uint64_t length = 0;
  std::memcpy(&length, content.data(), kLengthBytes);
  require_valid(length <= content.size() - kLengthBytes);
  const Json header = Json::parse(content.substr(kLengthBytes, length));
  const std::string_view data = content.substr(kLengthBytes + length);
  const Json json = Json::parse(header.at("__metadata__").at("r2b2-defender").get<std::string>());
  if (json.at("format") != 2 && json.at("format") != 3) {
    throw InputError(fmt::format("{} is from a newer version of r2b2", name));
  }
  const Json& shape = json.at("shape");
  KitWeights kit{
      .shape = {count_in(shape.at(0), 1), count_in(shape.at(1), 1), count_in(shape.at(2), 1)},
      .epsilon = number_within(json.at("epsilon"), 0, 1),
      .purifier = network_in(json, "purifier", header, data),
      .witness_weight = number_within(json.at("witness-weight"), 0, 1e3),
      .clean_level = number_within(json.at("clean-level"), 0, 1e3),
      .match_radius = number_within(json.at("match-radius"), 0, 2),
      .any_size = json.value("any-size", false)};
  if (json.contains("moves")) {
    const Json& moves = json.at("moves");
    MovePlan& plan = kit.moves.emplace();
    read_move(moves.at("mild"), plan.mild, plan.mild_calibration);
    read_move(moves.at("strong"), plan.strong, plan.strong_calibration);
    plan.threshold = number_within(moves.at("threshold"), 0, 1e3);
    plan.witness_growth = number_within(moves.at("witness-growth"), 0, 1e3);
    plan.extrapolation = number_within(moves.value("extrapolation", Json(0)), 0, 1e3);
    plan.least_aim = number_within(moves.value("least-aim", Json(0)), 0, 1e3);
    plan.overshoot = number_within(moves.value("overshoot", Json(1)), 0, 1e3);
  }
  if (json.contains("witness")) {
    kit.witness = network_in(json, "witness", header, data);
  }
  return kit;
}

}  // namespace

std::string encode_kit(const KitWeights& weights) {
  KitWriter writer;
  Json description = {
      {"format", weights.any_size || weights.moves ? 3 : 2},
      {"shape", {weights.shape.channels, weights.shape.height, weights.shape.width}},
      {"epsilon", weights.epsilon},
      {"witness-weight", weights.witness_weight},
      {"clean-level", weights.clean_level},
      {"match-radius", weights.match_radius},
      {"purifier", writer.add_network(weights.purifier, "purifier")}};
  if (weights.any_size) {
    description["any-size"] = true;
  }
  if (const std::optional<MovePlan>& plan = weights.moves) {
    description["moves"] = {{"mild", move_json(plan->mild, plan->mild_calibration)},
                            {"strong", move_json(plan->strong, plan->strong_calibration)},
                            {"threshold", plan->threshold},
                            {"witness-growth", plan->witness_growth},
                            {"extrapolation", plan->extrapolation},
                            {"least-aim", plan->least_aim},
                            {"overshoot", plan->overshoot}};
  }
  if (weights.witness) {
    description["witness"] = writer.add_network(*weights.witness, "witness");
  }
  return writer.finish(description);
}

KitWeights decode_kit(const std::string& bytes, const std::string& name) {
  const std::string_view content =
      std::string_view(bytes).substr(0, bytes.size() - std::min(bytes.size(), kChecksumBytes));
  if (content.size() < kLengthBytes || !bytes.ends_with(sha256(content))) {
    throw InputError(fmt::format("{} is incomplete or damaged: it fails its checksum", name));
  }
  try {
    return kit_in(content, name);
  } catch (const Json::exception& error) {
    throw InputError(fmt::format("{} is damaged: {}", name, error.what()));
  } catch (const std::invalid_argument& error) {
    throw InputError(fmt::format("{} is damaged: {}", name, error.what()));
  }
}

bool is_plain_kit(const std::filesystem::path& file) {
  return read_start(file, kLengthBytes + kKitStart.size()).ends_with(kKitStart);
}

}  // namespace r2b2
