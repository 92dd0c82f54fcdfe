file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
r2b2_library(data EXPORT R2B2Targets SOURCES ${sources}
  PRIVATE r2b2_external::opencv r2b2_external::codecs ZLIB::ZLIB OpenSSL::Crypto CURL::libcurl LibArchive::LibArchive
          yaml-cpp r2b2_external::utf8proc Iconv::Iconv ICU::i18n Threads::Threads
  HEADERS_OF nlohmann_json::nlohmann_json Eigen3::Eigen)
