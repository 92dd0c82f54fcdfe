#include <fmt/core.h>

#include <cmath>
#include <numeric>

#include "data/image/image_file.hpp"
#include "data/support/text.hpp"
#include "fuzz/targets.hpp"
#include "models/protocol/protocol.hpp"
#include "r2b2/error.hpp"
#include "serve/grpc/methods.hpp"
#include "serve/http/routes.hpp"

namespace r2b2::fuzz {
namespace {

constexpr Shape kServedShape{1, 2, 2};

/// Throws for a pixel out of range, which the service answers with 500.
std::vector<float> strict_logits(const Image& image) {
  ensure(std::all_of(image.pixels.begin(), image.pixels.end(),
                     [](float value) { return value >= 0 && value <= 1; }),
         "pixels run from 0 to 1");
  return {image.pixels[0], image.pixels[3]};
}

InferenceService& small_service() {
  static InferenceService service({make_classifier(kServedShape, 2, strict_logits)},
                                  {.name = "m", .reveal_suspicion = true});
  return service;
}

void check_outputs(HttpResponse& response) {
  Message reply;
  try {
    reply = read_message(response.body, response.headers[kJsonLengthHeader], "outputs");
  } catch (const InputError& error) {
    ensure(false, std::string("an answer is well formed: ") + error.what());
  }
  for (const Tensor& output : reply.tensors) {
    if (output.datatype == "BYTES") {
      continue;
    }
    const std::vector<float> values = output.values();
    const double sum = std::accumulate(values.begin(), values.end(), 0.0);
    ensure(output.name != "probabilities" || std::abs(sum - output.shape.at(0)) < 1e-3,
           "the probabilities of each image sum to 1");
  }
}

/// A line that is "image", "form", or the length of the JSON (which may be empty), and the body.
void read_request(std::string_view bytes) {
  static const HttpHandlers routes = http_routes(small_service());
  const std::string line(bytes.substr(0, bytes.find('\n')));
  const bool picture = line == "image" || line == "form";
  const HttpRequest request{"POST",
                            picture ? "/v2/models/m/image" : "/v2/models/m/infer",
                            {{lowercase(kJsonLengthHeader), line},
                             {"content-type", line == "form" ? "multipart/form-data" : ""}},
                            std::string(bytes.substr(std::min(line.size() + 1, bytes.size())))};
  HttpResponse response = routes.compute(request);
  if (response.status != 200) {
    ensure(response.status / 100 == 4, "a bad request is the client's fault");
    throw InputError(Json::parse(response.body).at("error").get<std::string>());
  }
  if (picture) {
    ensure(Json::parse(response.body).at("probabilities").size() == 2, "each class has a score");
  } else {
    check_outputs(response);
  }
}

std::vector<std::string> request_seeds() {
  const auto binary = [](const char* datatype, std::size_t size) {
    const std::string json = fmt::format(
        R"({{"parameters":{{"binary_data_output":true}},"inputs":[{{"name":"input",)"
        R"("datatype":"{}","shape":[1,1,2,2],"parameters":{{"binary_data_size":{}}}}}]}})",
        datatype, size);
    return fmt::format("{}\n{}{}", json.size(), json, std::string(size, '='));
  };
  const std::string png = encode_png(Image(kServedShape, 0.5F));
  const std::string nested =
      R"({"id":"\u00e9","inputs":[{"name":"input","datatype":"FP32","shape":[1,1,2,2],)"
      R"("data":[[[[0,0.5],[1,1e-3]]]]}],"outputs":[{"name":"suspicious"},)"
      R"({"name":"probabilities","parameters":{"binary_data":true,"classification":2,"x":null}}]})";
  const std::string flat = R"({"inputs":[{"name":"input","datatype":"UINT8","shape":[2,1,2,2],)"
                           R"("data":[0,1,2,3,4,5,6,255]}]})";
  return {"\n" + nested,
          "\n" + flat,
          binary("FP32", 16),
          binary("UINT8", 4),
          "image\n" + png,
          "image\n" + encode_jpeg(Image({3, 2, 2}, 0.5F), 50),
          "form\n--b\r\nContent-Type: image/png\r\n\r\n" + png + "\r\n--b--\r\n"};
}

#ifdef R2B2_WITH_GRPC
/// A line with the method's name, and the message.
void read_grpc_call(std::string_view bytes) {
  const std::string name(bytes.substr(0, bytes.find('\n')));
  const GrpcMethod* method = find_grpc_method("/inference.GRPCInferenceService/" + name);
  if (method == nullptr) {
    throw InputError("no such method");
  }
  try {
    method->call(small_service(), {}, bytes.substr(std::min(name.size() + 1, bytes.size())));
  } catch (const ServiceError& error) {
    ensure(static_cast<int>(error.code()) / 100 == 4, "a bad request is the client's fault");
    throw InputError(error.what());
  }
}

std::vector<std::string> grpc_seeds() {
  const auto field = wire_field;
  const auto infer = [&](const char* datatype, const std::string& contents,
                         const std::string& rest) {
    const std::string input = field(1, "input") + field(2, datatype) + field(3, "\1\1\2\2");
    return "ModelInfer\n" + field(1, "m") + field(3, "id") + field(5, input + contents) + rest;
  };
  const std::string top_two = field(2, field(1, "classification") + field(2, "\x10\2"));
  return {
      infer("FP32", "", field(7, std::string(16, '='))),
      infer("FP32", field(5, field(6, std::string(16, '='))), ""),
      infer("UINT8", field(5, field(4, "\1\2\3\4")), field(6, field(1, "probabilities") + top_two)),
      "ModelConfig\n" + field(1, "m") + field(2, "1"),
      "ModelMetadata\n" + field(1, "m"),
      "ModelStatistics\n"};
}
#endif

}  // namespace

Target request_target() { return {"request", read_request, request_seeds}; }

#ifdef R2B2_WITH_GRPC
Target grpc_target() { return {"grpc", read_grpc_call, grpc_seeds}; }
#endif

}  // namespace r2b2::fuzz
