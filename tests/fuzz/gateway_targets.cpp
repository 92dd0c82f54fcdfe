#include <fmt/core.h>

#include "data/image/image_file.hpp"
#include "data/support/text.hpp"
#include "defense/shared_tracks.hpp"
#include "fuzz/targets.hpp"
#include "models/protocol/protocol.hpp"
#include "serve/gateway/mirrored_input.hpp"

namespace r2b2::fuzz {
namespace {

std::string one_tensor(const char* list, const char* datatype, const char* shape,
                       const std::string& data) {
  return fmt::format(R"({{"{}":[{{"name":"x","datatype":"{}","shape":{},"data":{}}}]}})", list,
                     datatype, shape, data);
}

/// What is written is read back the same, in JSON and as binary data.
void check_round_trip(Tensor tensor) {
  for (const bool binary : {true, false}) {
    tensor.binary = binary;
    const auto [body, length] = write_message({Json::object(), {tensor}}, "outputs");
    const Datatype& type = Datatype::named(tensor.datatype);
    const std::vector<double> values =
        type.width > 0 ? tensor.values<double>() : std::vector<double>();
    // JSON has no NaN, no infinity and no bytes, and its numbers are read as doubles.
    if (!binary &&
        (type.width == 0 || type.kind == Datatype::Kind::kBool ||
         !std::all_of(values.begin(), values.end(), [](double x) { return std::abs(x) < 1e15; }))) {
      continue;
    }
    try {
      const Tensor back =
          read_message(body, length ? std::to_string(*length) : "", "outputs").tensors.at(0);
      ensure(back.shape == tensor.shape &&
                 (binary ? back.bytes == tensor.bytes : back.values<double>() == values),
             "a tensor is read as it was written");
    } catch (const InputError& error) {
      ensure(false, std::string("what is written can be read: ") + error.what());
    }
  }
}

/// The metadata, the length of the answer's JSON (which may be empty), and the answer.
void read_upstream(std::string_view bytes) {
  const std::vector<std::string_view> parts = parts_of(bytes);
  if (parts.size() != 3) {
    throw InputError("not three parts");
  }
  read_metadata(parts[0]);
  try {
    const EndpointAnswer answer =
        read_answer({.status = 200,
                     .headers = {{lowercase(kJsonLengthHeader), std::string(parts[1])}},
                     .body = std::string(parts[2])});
    for (const Tensor& output : answer.outputs) {
      check_round_trip(output);
      if (!output.shape.empty() && output.shape.front() > 0) {
        output.rows(output.shape.front() - 1, 1).require_whole();
      }
    }
    using enum ServedOutput::Content;
    const UpstreamSample sample{
        .outputs = {{{"x", "FP32"}, kLogits, {1, 2}}, {{"label", "INT64"}, kLabel, {1}}},
        .scores = answer.outputs.size() == 1 ? 0U : 1U,
        .classes = 2};
    for (const Answer& each : sample.answers_in(answer, 2)) {
      ensure(each.label() == 0 || each.label() == 1, "an answer has a label");
    }
  } catch (const EndpointError& error) {
    throw InputError(error.what());
  }
}

std::vector<std::string> upstream_seeds() {
  const std::string metadata = R"({"name":"m","versions":["1"],"platform":null,"outputs":[],)"
                               R"("inputs":[{"name":"x","datatype":"FP16","shape":[-1,3,8,8]}]})";
  const std::string head =
      R"({"model_version":"2","outputs":[{"name":"label","datatype":"INT64","shape":[2],"data":[0,1]},)"
      R"({"name":"t","datatype":"BYTES","shape":[2,1],"data":["a","\u00e9"]},)"
      R"({"name":"h","datatype":"FP16","shape":[2],"parameters":{"binary_data_size":4}},)"
      R"({"name":"b","datatype":"BF16","shape":[1],"data":[0.1]}]})";
  return {
      join({metadata, "", one_tensor("outputs", "FP32", "[2,2]", "[[0.5,-1e9],[2,3]]")}, kBoundary),
      join({metadata, std::to_string(head.size()), head + "=<=<"}, kBoundary)};
}

/// A request for an upstream that declares no input. The number of axes picks the layout.
void read_mirrored(std::string_view bytes) {
  using enum ModelOptions::Layout;
  constexpr Shape kMirrored{1, 2, 2};
  for (const Tensor& input : read_message(bytes, "", "inputs").tensors) {
    const std::size_t axes = std::clamp<std::size_t>(input.shape.size(), 1, 4);
    const UpstreamSample sample{
        .input = {"x", axes == 1 ? "BYTES" : "FP32", std::vector<std::int64_t>(axes, 1)},
        .has_batch_axis = true};
    const ModelOptions conventions{
        .input_shape = kMirrored,
        .mean = {0.5},
        .layout = std::array{kNchw, kFlat, kNhw, bytes.size() % 2 == 0 ? kNhwc : kNchw}[axes - 1]};
    const auto served = mirrored_input({}, sample, conventions, {.resize = true});
    const std::int64_t count = served->count_images(input);
    const std::vector<Image> images = served->images_in(input, [](std::size_t /*bytes*/) {});
    ensure(std::ssize(images) == count, "each image is counted");
    for (const Image& image : images) {
      ensure(image.shape == kMirrored &&
                 std::all_of(image.pixels.begin(), image.pixels.end(),
                             [](float x) { return x > -1e-5F && x < 1 + 1e-5F; }),
             "an image has the model's shape, and pixels from 0 to 1");
    }
  }
}

std::vector<std::string> mirror_seeds() {
  const std::string picture = "[\"" + to_base64(encode_png(Image({1, 2, 2}, 0.5F))) + "\"]";
  return {one_tensor("inputs", "FP16", "[1,1,1,1]", "[0.25]"),
          one_tensor("inputs", "FP32", "[1,2,3]", "[0,0.5,-0.5,0,0,0]"),
          one_tensor("inputs", "INT8", "[1,4]", "[0,0,0,0]"),
          one_tensor("inputs", "BYTES", "[1]", picture)};
}

void read_redis_url(std::string_view bytes) {
  const RedisAddress address = RedisAddress::parse(bytes);
  ensure(address.port > 0 && address.port < 65536 && address.database >= 0,
         "its numbers are valid");
  ensure(address.text().find('@') == std::string::npos, "the password is not shown");
}

std::vector<std::string> redis_url_seeds() {
  return {"redis://localhost", "redis://user:p%40ss@127.0.0.1:6380/2", "redis://:secret@[::1]:1/"};
}

}  // namespace

Target upstream_target() { return {"upstream", read_upstream, upstream_seeds}; }
Target mirror_target() { return {"mirror", read_mirrored, mirror_seeds}; }
Target redis_url_target() { return {"redis-url", read_redis_url, redis_url_seeds}; }

}  // namespace r2b2::fuzz
